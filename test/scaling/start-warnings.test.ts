import { expect, test } from 'vitest';
import finesApp from '../../examples/fines/app.ts';
import { Fine } from '../../examples/fines/entities.ts';
import { type App, defineAggregate } from '../../src/index.ts';
import { createDatabase } from '../support/database.ts';
import { recordingLogger } from '../support/recording-logger.ts';
import { startApp } from '../support/start-app.ts';
import { partitionedApp } from './partitioned-app.ts';

async function warningsOf(app: App, options = {}) {
  const { logger, lines } = recordingLogger('warn');
  await startApp(app, await createDatabase(), logger, options);
  return lines;
}

test('a partitioned worker names the handlers that involve other aggregates, and a sole one does not', async () => {
  const partitioned = { groupId: 'test', hash: 'murmur2', url: undefined };
  const { app } = partitionedApp();
  expect(await warningsOf(app, { partitioned })).toMatchObject([{ name: 'partitions.involves', types: ['pair'] }]);
  expect(await warningsOf(app)).toEqual([]);
});

test('indexes that `preload` makes useless are named', async () => {
  const aggregates = [defineAggregate(Fine, { owns: ['steps', 'payments'], indexes: ['stage'], preload: false })];
  expect(await warningsOf({ ...finesApp, aggregates })).toMatchObject([
    { name: 'model.indexes-unusable', aggregates: ['fine'] },
  ]);
});
