import { Collection, PrimaryKeyProp, type Ref, defineEntity, p } from '@mikro-orm/core';
import { Orders } from './Orders.ts';
import { Territories } from './Territories.ts';

export class Employees {
  [PrimaryKeyProp]?: 'employeeId';
  employeeId!: number;
  lastName!: string;
  firstName!: string;
  title?: string;
  titleOfCourtesy?: string;
  birthDate?: string;
  hireDate?: string;
  address?: string;
  city?: string;
  region?: string;
  postalCode?: string;
  country?: string;
  homePhone?: string;
  extension?: string;
  photo?: Buffer;
  notes?: string;
  reportsTo?: Ref<Employees>;
  photoPath?: string;
  employeeTerritories = new Collection<Territories>(this);
  employeesCollection = new Collection<Employees>(this);
  ordersCollection = new Collection<Orders>(this);
}

export const EmployeesSchema = defineEntity({
  class: Employees,
  properties: {
    employeeId: p.smallint().primary().autoincrement(false),
    lastName: p.string().length(20),
    firstName: p.string().length(10),
    title: p.string().length(30).nullable(),
    titleOfCourtesy: p.string().length(25).nullable(),
    birthDate: p.date().nullable(),
    hireDate: p.date().nullable(),
    address: p.string().length(60).nullable(),
    city: p.string().length(15).nullable(),
    region: p.string().length(15).nullable(),
    postalCode: p.string().length(10).nullable(),
    country: p.string().length(15).nullable(),
    homePhone: p.string().length(24).nullable(),
    extension: p.string().length(4).nullable(),
    photo: p.blob().nullable(),
    notes: p.text().nullable(),
    reportsTo: () => p.manyToOne(Employees).ref().name('reports_to').updateRule('no action').deleteRule('no action').nullable(),
    photoPath: p.string().nullable(),
    employeeTerritories: () => p.manyToMany(Territories).pivotTable('employee_territories').joinColumn('employee_id').inverseJoinColumn('territory_id'),
    employeesCollection: () => p.oneToMany(Employees).mappedBy('reportsTo'),
    ordersCollection: () => p.oneToMany(Orders).mappedBy('employee'),
  },
});
