import { join } from 'node:path';
import { EntityGenerator } from '@mikro-orm/entity-generator';
import { MikroORM } from '@mikro-orm/postgresql';

/** Writes one entity for each table of the database into `folder`, with every relation declared both ways. */
export async function generateEntities(databaseUrl: string, folder: string): Promise<void> {
  const orm = await MikroORM.init({
    clientUrl: databaseUrl,
    discovery: { warnWhenNoEntities: false },
    extensions: [EntityGenerator],
  });
  try {
    await orm.entityGenerator.generate({
      path: folder,
      save: true,
      // Leaves out Stateroom's own tables, which are in the schema "stateroom".
      schema: 'public',
      bidirectionalRelations: true,
      // Node runs TypeScript only when an import names the file itself.
      onImport: (name, _basePath, _extension, originFileName) =>
        originFileName ? { path: `./${name}.ts`, name } : undefined,
    });
  } finally {
    await orm.close();
  }
}

if (import.meta.main) {
  if (!process.env.DATABASE_URL) throw new Error('Set DATABASE_URL to a database that holds Northwind.');
  await generateEntities(process.env.DATABASE_URL, join(import.meta.dirname, 'entities'));
}
