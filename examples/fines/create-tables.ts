import type { MikroORM } from '@mikro-orm/postgresql';

/**
 * Creates what is missing, so that the example runs on an empty database.
 * An app with migrations of its own needs no `setup`: Stateroom never alters its tables.
 */
export async function createTables({ em }: MikroORM): Promise<void> {
  await em.execute(`
    create table if not exists article (id integer primary key);
    create table if not exists vehicle_class (id text primary key);
    create table if not exists fine (
      id text primary key,
      stage text not null,
      amount numeric(12, 2) not null,
      expenses numeric(12, 2) not null default 0,
      paid numeric(12, 2) not null default 0,
      points integer not null,
      article_id integer not null references article,
      vehicle_class_id text not null references vehicle_class
    );
    create table if not exists step (
      fine_id text not null references fine,
      seq integer not null,
      type text not null,
      occurred_at timestamptz not null,
      primary key (fine_id, seq)
    );
    create table if not exists payment (
      id serial primary key,
      fine_id text not null references fine,
      amount numeric(12, 2) not null,
      occurred_at timestamptz not null
    );
    create index if not exists payment_fine_id_index on payment (fine_id);

    insert into article select generate_series(1, 401) on conflict do nothing;
    insert into vehicle_class values ('A'), ('C'), ('M'), ('R') on conflict do nothing;
  `);
}
