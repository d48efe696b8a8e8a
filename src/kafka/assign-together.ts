import kafkajs, { type GroupMemberAssignment } from 'kafkajs';
import { byTopic, type TopicPartition } from './list-partitions.ts';

/** Gives the same partition number of every topic to one member, so that a key has one reader. */
export function assignTogether(
  memberIds: readonly string[],
  partitions: readonly TopicPartition[],
): GroupMemberAssignment[] {
  return memberIds.toSorted().map((memberId, index) => {
    const own = partitions.filter(({ partition }) => partition % memberIds.length === index);
    const assignment = Object.fromEntries(
      byTopic(own, () => ({})).map((one) => [one.topic, one.partitions.map(({ partition }) => partition)]),
    );
    const userData = Buffer.alloc(0);
    const memberAssignment = kafkajs.AssignerProtocol.MemberAssignment.encode({ version: 0, assignment, userData });
    return { memberId, memberAssignment };
  });
}

export function decodeAssignment(bytes: Buffer): TopicPartition[] {
  const assignment = kafkajs.AssignerProtocol.MemberAssignment.decode(bytes)?.assignment ?? {};
  return Object.entries(assignment).flatMap(([topic, all]) => all.map((partition) => ({ topic, partition })));
}
