import { afterAll } from 'vitest';
import { dropFileDatabases } from './database.ts';

// Registered before the file's own hooks, so it runs after them.
afterAll(dropFileDatabases);
