import { join } from 'node:path';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  resolve: {
    alias: [
      { find: /^stateroom$/, replacement: join(import.meta.dirname, 'src/index.ts') },
      { find: /^stateroom\/testing$/, replacement: join(import.meta.dirname, 'src/testing/index.ts') },
    ],
  },
  oxc: { decorator: { legacy: true } },
  test: {
    include: ['test/**/*.test.ts', 'examples/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    setupFiles: 'test/support/setup-file.ts',
    // Generous, because no test asserts a speed and the machine may be busy.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000 } },
  },
});
