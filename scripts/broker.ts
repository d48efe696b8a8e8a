// `npm run -s broker`: prints the address of a mock Kafka on loopback, and serves until it is stopped.
import { startMockCluster } from '../test/support/start-mock-cluster.ts';

const cluster = await startMockCluster();
console.log(cluster.brokers[0]);
console.error("This is librdkafka's mock cluster. It keeps 5 MiB of each partition, in memory. Ctrl-C ends it.");
