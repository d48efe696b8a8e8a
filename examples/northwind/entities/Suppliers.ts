import { Collection, PrimaryKeyProp, defineEntity, p } from '@mikro-orm/core';
import { Products } from './Products.ts';

export class Suppliers {
  [PrimaryKeyProp]?: 'supplierId';
  supplierId!: number;
  companyName!: string;
  contactName?: string;
  contactTitle?: string;
  address?: string;
  city?: string;
  region?: string;
  postalCode?: string;
  country?: string;
  phone?: string;
  fax?: string;
  homepage?: string;
  productsCollection = new Collection<Products>(this);
}

export const SuppliersSchema = defineEntity({
  class: Suppliers,
  properties: {
    supplierId: p.smallint().primary().autoincrement(false),
    companyName: p.string().length(40),
    contactName: p.string().length(30).nullable(),
    contactTitle: p.string().length(30).nullable(),
    address: p.string().length(60).nullable(),
    city: p.string().length(15).nullable(),
    region: p.string().length(15).nullable(),
    postalCode: p.string().length(10).nullable(),
    country: p.string().length(15).nullable(),
    phone: p.string().length(24).nullable(),
    fax: p.string().length(24).nullable(),
    homepage: p.text().nullable(),
    productsCollection: () => p.oneToMany(Products).mappedBy('supplier'),
  },
});
