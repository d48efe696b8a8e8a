import { deepStrictEqual } from 'node:assert/strict';
import { queryOnce } from '../../test/support/query-once.ts';
import type { TrialInput, Workload } from '../trial.ts';

/** `small` and `large` change equally many different rows, so that only the size of the aggregate differs. */
const shapes = {
  orders: { orders: 1_000, lines: 20, usedOrders: 1_000, usedLines: 20, type: 'change-order' },
  hot: { orders: 1_000, lines: 20, usedOrders: 1, usedLines: 20, type: 'change-order' },
  small: { orders: 10, lines: 9, usedOrders: 10, usedLines: 9, type: 'change-line' },
  large: { orders: 10, lines: 9_999, usedOrders: 10, usedLines: 9, type: 'change-line' },
};
const price = 250;

/** Existing orders, in which each event gives one line a new quantity. */
export class OrdersWorkload implements Workload {
  readonly size = 500;
  readonly #databaseUrl: string;
  readonly #shape: (typeof shapes)[keyof typeof shapes];
  readonly #quantities = new Map<number, number>();
  #sent = 0;
  #random = 1;

  constructor({ databaseUrl, workload }: TrialInput) {
    this.#databaseUrl = databaseUrl;
    this.#shape = shapes[workload as keyof typeof shapes];
  }

  createTables(): Promise<unknown> {
    const { orders, lines } = this.#shape;
    return queryOnce(
      this.#databaseUrl,
      `create table orders (id integer primary key, total integer not null);
       create table line (
         id integer primary key, order_id integer not null, product text not null,
         price integer not null, quantity integer not null);
       insert into orders select n, ${lines * price} from generate_series(0, ${orders - 1}) n;
       insert into line select n, n / ${lines}, 'product ' || n % 997, ${price}, 1 from generate_series(0, ${orders * lines - 1}) n;
       alter table line add foreign key (order_id) references orders;
       create index on line (order_id);
       analyze orders, line`,
    );
  }

  next(copies: number, size = this.size): string[] {
    const { lines, usedOrders, usedLines, type } = this.#shape;
    return Array.from({ length: copies * size }, () => {
      const order = this.#draw(usedOrders);
      const line = order * lines + this.#draw(usedLines) * (lines / usedLines);
      const quantity = ((this.#quantities.get(line) ?? 1) % 1_000) + 1;
      this.#quantities.set(line, quantity);
      const envelope = { specversion: '1.0', source: 'orders', id: String(this.#sent++), type, subject: String(order) };
      return JSON.stringify({ ...envelope, data: { line, quantity } });
    });
  }

  async check(): Promise<void> {
    const changed = await queryOnce(this.#databaseUrl, 'select id, quantity from line where quantity <> 1');
    deepStrictEqual(
      new Map(changed.map(({ id, quantity }) => [id, quantity])),
      new Map([...this.#quantities].filter(([, quantity]) => quantity !== 1)),
    );
    if (this.#shape.type !== 'change-order') return;
    const sql = 'select id from orders o where total <> (select sum(price * quantity) from line where order_id = o.id)';
    deepStrictEqual(await queryOnce(this.#databaseUrl, sql), []);
  }

  #draw(bound: number): number {
    this.#random = (this.#random * 48_271) % 2_147_483_647;
    return this.#random % bound;
  }
}
