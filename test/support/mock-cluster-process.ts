// Hosts librdkafka's mock cluster, whose address appears in its log, until standard input closes.
import { KafkaClient } from 'kafka-crab-js';

const producer = new KafkaClient({
  // Never dialled: the mock cluster takes its place.
  brokers: '127.0.0.1:1',
  clientId: 'mock-cluster',
  logLevel: 'debug',
  configuration: { 'test.mock.num.brokers': process.argv[2] ?? '1', debug: 'mock' },
}).createProducer({});

// The cluster lives as long as its producer, which this listener keeps from being collected.
process.stdin.resume().on('close', () => process.exit(producer ? 0 : 1));
