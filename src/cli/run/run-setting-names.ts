import { consumerSettingNames, type SettingName } from '../settings/setting-table.ts';

export const runSettingNames = [
  'app',
  'databaseUrl',
  ...consumerSettingNames,
  'httpHost',
  'httpPort',
  'httpToken',
  'httpAdvertisedUrl',
  'shutdownTimeoutMs',
  'statusIntervalMs',
] as const satisfies SettingName[];
