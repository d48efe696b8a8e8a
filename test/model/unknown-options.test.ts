import { expect, test } from 'vitest';
import { z } from 'zod';
import app, { fines } from '../../examples/fines/app.ts';
import { Fine } from '../../examples/fines/entities.ts';
import { defineAggregate, defineApp } from '../../src/index.ts';

test.each([
  [() => defineApp({ ...app, setUp() {} } as never), '`defineApp` has no option "setUp". It has: orm, aggregates,'],
  [() => defineAggregate(Fine, { view: {} } as never), 'The aggregate of Fine has no option "view". It has: name,'],
  [
    () => fines.on('waive', z.object({}), () => {}, { involve() {} } as never),
    'The handler of "waive" has no option "involve". It has: involves.',
  ],
])('a misspelt option is refused: %#', (define, problem) => {
  expect(define).toThrow(expect.objectContaining({ code: 'INVALID_APP', message: expect.stringContaining(problem) }));
});
