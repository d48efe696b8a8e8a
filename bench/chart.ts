// Draws the rates on the fines log. Usage: node bench/chart.ts RESULTS.json > chart.svg
import { readFileSync } from 'node:fs';
import { formatFigure, type Report } from './report.ts';

const labels = {
  'fines/batch-sql': 'Hand-written batch SQL',
  'fines/stateroom': 'Stateroom, from a file',
  'fines/kafka': 'Stateroom, from Kafka',
  'fines/cached': 'MikroORM, cached graphs',
  'fines/reload': 'MikroORM, reloading',
  'fines/emmett': 'Emmett on PostgreSQL',
  'fines/restate': 'Restate virtual objects',
};
const [width, left, top, rowHeight, longestBar] = [760, 200, 56, 32, 470];

export function drawChart({ trials, settings, machine }: Report): string {
  const bars = Object.entries(labels)
    .flatMap(([name, label]) => {
      const rate = trials[name]?.medians.eventsPerSecond;
      return rate ? [{ label, rate, runs: trials[name]!.runs.map((run) => run.eventsPerSecond!) }] : [];
    })
    .sort((a, b) => b.rate - a.rate);
  if (bars.length === 0) throw new Error('These results hold no rate on the fines log. Run the row "fines".');
  const highest = Math.max(...bars.flatMap(({ runs }) => runs));
  const x = (rate: number): number => left + Math.round((rate / highest) * longestBar);
  const rows = bars.flatMap(({ label, rate, runs }, index) => {
    const y = top + index * rowHeight;
    const [from, to] = [x(Math.min(...runs)), x(Math.max(...runs))];
    const fill = label.startsWith('Stateroom') ? '#1f6feb' : '#afb8c1';
    return [
      `<text x="${left - 10}" y="${y + 16}" text-anchor="end">${label}</text>`,
      `<rect x="${left}" y="${y}" width="${Math.max(1, x(rate) - left)}" height="22" fill="${fill}"/>`,
      `<path d="M${from} ${y + 11}H${to}" stroke="#1f2328"/>`,
      `<text x="${to + 8}" y="${y + 16}">${formatFigure(rate)}</text>`,
    ];
  });
  const height = top + bars.length * rowHeight + 32;
  const title = 'Durable events a second on the fines log';
  const method = `Medians of ${Number(settings.rounds)} runs on ${Number(machine.cores)} cores; a line spans the lowest and the highest run.`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" role="img" font-family="sans-serif" font-size="14" fill="#1f2328">`,
    `<title>${title}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    `<text x="16" y="32" font-size="17" font-weight="bold">${title}</text>`,
    ...rows,
    `<text x="16" y="${height - 12}" font-size="12" fill="#59636e">${method}</text>`,
    '</svg>',
  ].join('\n');
}

if (import.meta.main) console.log(drawChart(JSON.parse(readFileSync(process.argv[2] ?? 0, 'utf8'))));
