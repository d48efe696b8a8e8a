import pg from 'pg';

/** Runs SQL on a connection of its own. Of several statements, it returns the last one's rows. */
export async function queryOnce<Row = pg.QueryResultRow>(url: string, sql: string, params?: unknown[]): Promise<Row[]> {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return [await client.query(sql, params)].flat().at(-1)!.rows;
  } finally {
    await client.end();
  }
}
