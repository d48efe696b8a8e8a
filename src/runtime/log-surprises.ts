import type { Table } from '../model/layout.ts';
import type { Logger } from '../model/logger.ts';
import type { Bindings } from '../orm/bindings.ts';
import type { PgLayout } from '../postgres/schema/pg-table.ts';

/** Says at the start where a model is slower than it looks, or where a handler sees more than MikroORM would load. */
export function logSurprises({ aggregates }: PgLayout, { unfiltered }: Bindings, logger: Logger): void {
  const tables = [...aggregates.values()].flatMap((shape) => shape.tables);
  logReadBack(tables, logger);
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

function logReadBack(tables: readonly Table[], logger: Logger): void {
  const entities = tables.flatMap(({ entity, readBack, columns }) => {
    const byDefault = columns.filter(({ fill }) => fill.kind === 'default').map(({ name }) => name);
    const why =
      readBack ?? (byDefault.length > 0 ? `the default of ${byDefault.join(', ')}, when an insert uses it` : undefined);
    return why ? [`${entity} (${why})`] : [];
  });
  if (entities.length === 0) return;
  const message = `The database makes values for ${entities.join(', ')}. An event that writes one holds its aggregate until that is read back`;
  logger.info({ name: 'model.read-back', entities }, message);
}
