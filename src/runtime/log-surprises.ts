import type { Logger } from '../model/logger.ts';
import type { Bindings } from '../orm/bindings.ts';
import type { PgLayout } from '../postgres/schema/pg-table.ts';

/** Says at the start where a model is slower than it looks, or where a handler sees more than MikroORM would load. */
export function logSurprises({ aggregates }: PgLayout, { unfiltered }: Bindings, logger: Logger): void {
  const tables = [...aggregates.values()].flatMap((shape) => shape.tables);
  const entities = tables.flatMap(({ entity, roams }) => (roams ? [`${entity} (${roams})`] : []));
  if (entities.length > 0) {
    logger.warn(
      { name: 'model.triggers-followed', entities },
      `A write to ${entities.join(', ')} may change other aggregates. Each such event commits alone, and the tables that it changed are scanned`,
    );
  }
  const relations = [...unfiltered];
  if (relations.length > 0) {
    logger.warn(
      { name: 'model.filters-not-followed', relations },
      `Filters do not apply through ${relations.join(', ')}: each is required, or leads to another aggregate. Say \`filters: false\` on it to accept that`,
    );
  }
}
