// `npm run -s broker`: prints the address of a mock Kafka on loopback, and serves until it is stopped.
import { startProxy } from '../test/kafka/start-proxy.ts';
import { startMockCluster } from '../test/support/start-mock-cluster.ts';

const cluster = await startMockCluster();
// The mock needs the proxy to let several members of a group agree.
const { brokers } = await startProxy(cluster.brokers[0]!, {}, () => {});
console.log(brokers[0]);
console.error("This is librdkafka's mock cluster. It keeps 5 MiB of each partition, in memory. Ctrl-C ends it.");
console.error(
  'Its rebalances take a whole session timeout, so give partitioned workers KAFKA_SESSION_TIMEOUT_MS=6000.',
);
