import { Collection, PrimaryKeyProp, defineEntity, p } from '@mikro-orm/core';
import { Products } from './Products.ts';

export class Categories {
  [PrimaryKeyProp]?: 'categoryId';
  categoryId!: number;
  categoryName!: string;
  description?: string;
  picture?: Buffer;
  productsCollection = new Collection<Products>(this);
}

export const CategoriesSchema = defineEntity({
  class: Categories,
  properties: {
    categoryId: p.smallint().primary().autoincrement(false),
    categoryName: p.string().length(15),
    description: p.text().nullable(),
    picture: p.blob().nullable(),
    productsCollection: () => p.oneToMany(Products).mappedBy('category'),
  },
});
