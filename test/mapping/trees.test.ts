import { Cascade, defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { type Any, startModel } from '../support/start-model.ts';

/** The outline owns every node. Nodes 1, 2 and 3 are a chain, and 4 stands alone. */
async function startOutlines(deleteRule: string, declareChildren = (children: Any) => children) {
  const Outline: Any = defineEntity({
    name: 'Outline',
    properties: { id: p.text().primary(), nodes: () => p.oneToMany(Node).mappedBy('outline').orphanRemoval() },
  });
  const Node: Any = defineEntity({
    name: 'Node',
    properties: {
      id: p.integer().primary(),
      outline: () => p.manyToOne(Outline),
      parent: () => p.manyToOne(Node).nullable().deleteRule(deleteRule),
      children: () => declareChildren(p.oneToMany(Node).mappedBy('parent')),
    },
  });
  const keys = ['a', 'b', 'c'];
  const outlines = await startModel({
    entities: [Outline, Node],
    aggregates: { outline: [Outline, 'nodes'] },
    sql: keys
      .map(
        (key, index) => `insert into outline values ('${key}');
          insert into node (id, outline_id, parent_id) select ${index * 10} + id, '${key}', ${index * 10} + parent
          from (values (1, null), (2, 1), (3, 2), (4, null)) as chain (id, parent)`,
      )
      .join(';'),
  });
  const nodes = (key: string) =>
    outlines.rows(`select concat_ws('<', id % 10, parent_id % 10) from node where outline_id = '${key}' order by id`);
  return { ...outlines, Node, nodes };
}

test('a dropped parent takes its children by `orphanRemoval`, except those that are listed or added after', async () => {
  const { apply, nodes, Node, expectInStep } = await startOutlines('set null', (children) => children.orphanRemoval());
  await apply('outline/a', (outline, { em }) => em.assign(outline, { nodes: [{ id: 2 }, { id: 3 }] }));
  expect(await nodes('a')).toEqual(['2', '3<2']);

  await apply('outline/b', (outline) => outline.nodes.remove(outline.nodes[0]));
  expect(await nodes('b')).toEqual(['4']);

  await apply('outline/c', (outline, { em }) => {
    const parent = outline.nodes[2];
    outline.nodes.remove(parent);
    em.create(Node, { id: 29, outline, parent });
  });
  expect(await nodes('c')).toEqual(['1', '2<1', '4', '9']);
  await expectInStep();
});

test('`Cascade.REMOVE` follows em.remove, also through an orphan, and does not start at one', async () => {
  const { apply, nodes, expectInStep } = await startOutlines('set null', (children) =>
    children.cascade(Cascade.PERSIST, Cascade.REMOVE),
  );
  await apply('outline/a', (outline) => outline.nodes.remove(outline.nodes[0]));
  expect(await nodes('a')).toEqual(['2', '3<2', '4']);

  await apply('outline/b', (outline, { em }) => {
    const [first, second] = outline.nodes;
    outline.nodes.remove(second);
    em.remove(first);
  });
  expect(await nodes('b')).toEqual(['4']);
  await expectInStep();
});

test('a `no action` key refuses the removal of an item, unless what points at it is removed or moved too', async () => {
  const { on, apply, nodes, expectInStep } = await startOutlines('no action');
  const refused = await on('outline/a', (outline) => outline.nodes.remove(outline.nodes[0]));
  expect(refused).toMatchObject({ outcome: 'failed' });
  expect(await nodes('a')).toEqual(['1', '2<1', '3<2', '4']);

  await apply('outline/b', (outline) => outline.nodes.remove(outline.nodes.slice(0, 3)));
  expect(await nodes('b')).toEqual(['4']);

  await apply('outline/c', (outline) => {
    const [first, second, , fourth] = outline.nodes;
    outline.nodes.remove(first);
    second.parent = fourth;
  });
  expect(await nodes('c')).toEqual(['2<4', '3<2', '4']);
  await expectInStep();
});
