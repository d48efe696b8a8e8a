import { z } from 'zod';

const Line = z.object({ product: z.int(), quantity: z.int().positive() });
const text = z.string().nullish();
const day = z.iso.date().nullish();

/** A line's key is its order and its product. */
const eachProductOnce = (lines: { product: number }[]): boolean =>
  new Set(lines.map(({ product }) => product)).size === lines.length;

/** A new order, at today's prices. */
export const PlaceOrder = z.object({
  customer: z.string(),
  lines: z.array(Line).min(1).refine(eachProductOnce, 'a product may be on one line only'),
});

/** An order from the past, as it was. It takes no stock. */
export const ImportOrder = z.object({
  customer: text,
  employee: z.int().nullish(),
  shipVia: z.int().nullish(),
  orderDate: day,
  requiredDate: day,
  shippedDate: day,
  freight: z.number().nullish(),
  shipName: text,
  shipAddress: text,
  shipCity: text,
  shipRegion: text,
  shipPostalCode: text,
  shipCountry: text,
  lines: z
    .array(Line.extend({ unitPrice: z.number(), discount: z.number() }))
    .refine(eachProductOnce, 'a product may be on one line only'),
});
