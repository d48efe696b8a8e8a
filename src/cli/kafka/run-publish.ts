import { existsSync } from 'node:fs';
import { type Outgoing, publishMessages } from '../../kafka/publish-messages.ts';
import { type App, limitsOf } from '../../model/app.ts';
import { readRecording } from '../../recordings/read-recording.ts';
import { checkFiles } from '../check-files.ts';
import type { PublishContext } from '../commands/publish.ts';
import { type ExitCode, exitCodes } from '../exit-codes.ts';
import { loadApp } from '../load-app.ts';
import { usableBy } from '../replay/usable-by.ts';
import { settingTable } from '../settings/setting-table.ts';
import { connectionSettingsOf, topicsOf } from './kafka-settings-of.ts';
import { toOutgoing } from './to-outgoing.ts';

const maxSkipWarnings = 10;
const progressMs = 5_000;

interface Counts {
  published: number;
  withoutKey: number;
  /** Records of which the file gave no whole message. */
  skipped: number;
}

export async function runPublish(context: PublishContext): Promise<ExitCode> {
  const { args, options, settings, logger, output } = context;
  checkFiles(args);
  const connection = connectionSettingsOf(settings);
  const topic = options.topic ?? topicsOf(settings)[0]!;
  const hasApp = settings.app !== settingTable.app.default || existsSync(settings.app);
  const app = hasApp ? await loadApp(settings.app) : undefined;

  const counts: Counts = { published: 0, withoutKey: 0, skipped: 0 };
  const progress = setInterval(
    () => logger.info({ name: 'publish.progress', ...counts }, `Published ${counts.published} so far`),
    progressMs,
  );
  const report = (): Promise<void> => output.result({ topic, ...counts }, () => summaryLines(topic, counts));
  try {
    await publishMessages(readFiles(context, app, counts), {
      settings: connection,
      topic,
      logger,
      sent(messages): void {
        counts.published += messages.length;
        counts.withoutKey += messages.filter(({ partitionKey }) => !partitionKey).length;
      },
    });
  } catch (error) {
    if (counts.published > 0) await report();
    throw error;
  } finally {
    clearInterval(progress);
  }
  await report();
  return counts.skipped > 0 ? exitCodes.findings : exitCodes.done;
}

async function* readFiles(context: PublishContext, app: App | undefined, counts: Counts): AsyncGenerator<Outgoing[]> {
  const { args, options, io, logger } = context;
  const reading = { ...options, ...(app && { maxEventBytes: limitsOf(app).maxEventBytes, isUsable: usableBy(app) }) };
  const spell = app && (await (await import('./canonical-keys.ts')).canonicalKeys(app));
  for (const file of args) {
    for await (const batch of readRecording(file === '-' ? io.stdin : file, reading)) {
      const outgoing: Outgoing[] = [];
      for (const message of batch) {
        const { unreadable, position } = message;
        if (unreadable === undefined) outgoing.push(toOutgoing(app, message, spell));
        else if (++counts.skipped <= maxSkipWarnings) {
          logger.warn(
            { name: 'publish.skipped', position },
            `${position.file}:${position.line} is not sent: ${unreadable}`,
          );
        }
      }
      yield outgoing;
    }
  }
}

function summaryLines(topic: string, { published, withoutKey, skipped }: Counts): string[] {
  return [
    `Published ${published} ${published === 1 ? 'message' : 'messages'} to ${topic}`,
    ...(withoutKey > 0
      ? [`  ${withoutKey} had no key and went to partition 0. If \`decode\` finds one, give --app`]
      : []),
    ...(skipped > 0 ? [`  ${skipped} could not be read from the file, and were not sent`] : []),
  ];
}
