import { defineEntity, p } from '@mikro-orm/postgresql';
import { defineAggregate, defineApp } from 'stateroom';
import { z } from 'zod';

const OrderSchema = defineEntity({
  name: 'Order',
  tableName: 'orders',
  properties: { id: p.integer().primary(), total: p.integer(), lines: () => p.oneToMany(Line).mappedBy('order') },
});

export class Order extends OrderSchema.class {
  setQuantity(lineId: number, quantity: number): void {
    const line = this.lines.find(({ id }) => id === lineId)!;
    this.total += (quantity - line.quantity) * line.price;
    line.quantity = quantity;
  }
}
OrderSchema.setClass(Order);

const LineSchema = defineEntity({
  name: 'Line',
  properties: {
    id: p.integer().primary(),
    order: () => p.manyToOne(Order),
    product: p.text(),
    price: p.integer(),
    quantity: p.integer(),
  },
});

export class Line extends LineSchema.class {}
LineSchema.setClass(Line);

const Change = z.object({ line: z.int(), quantity: z.int() });

const orders = defineAggregate(Order, { owns: ['lines'] })
  .on('change-order', Change, (order, { data }) => order.setQuantity(data.line, data.quantity))
  // By key, as one would in a large aggregate: a search through the collection builds each item that it passes.
  .on('change-line', Change, async (_order, { data }, { em }) => {
    (await em.findOneOrFail(Line, data.line)).quantity = data.quantity;
  });

export default defineApp({ orm: { entities: [Order, Line] }, aggregates: [orders] });
