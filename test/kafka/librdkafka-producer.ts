// Sends the messages on standard input with librdkafka. Its producer cannot be closed, so it gets a process of its own.
import { json } from 'node:stream/consumers';
import { KafkaClient } from 'kafka-crab-js';
import type { Delivery } from './produce-with-librdkafka.ts';

const { brokers, configuration, topic, messages } = (await json(process.stdin)) as Delivery;
const client = new KafkaClient({ brokers: brokers.join(), clientId: 'test', logLevel: 'error', configuration });
await client.createProducer({ queueTimeout: 30_000, configuration }).send({
  topic,
  messages: messages.map(({ key, value }) => ({ key: Buffer.from(key), payload: Buffer.from(value) })),
});
process.exit(0);
