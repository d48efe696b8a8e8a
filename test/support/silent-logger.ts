import { pino } from 'pino';
import type { Logger } from '../../src/model/logger.ts';

export const silentLogger: Logger = pino({ level: 'silent' });
