import { deepStrictEqual } from "node:assert";
import { median, timed } from "../measures";
import { printTable } from "../report";
import { ACTORS, type History, Item, makeHistory, timeOf } from "./history";

const LENGTH = 10;
const BASE = 100_000;
const RUNS = 20;

let edits = 0;

/** Each works on the record `id` and its version `number`, and gives what it found and what it should have. */
const PROBES: Record<string, (history: History, id: number, number: number) => Promise<[unknown, unknown]>> = {
  "get() by number": async ({ versions }, id, number) => [(await versions.get([Item, id], number))?.version, number],
  "get() by date": async ({ versions }, id, number) => [
    (await versions.get([Item, id], timeOf(number)))?.version,
    number,
  ],
  "A page of history()": async ({ versions }, id) => [
    (await versions.history([Item, id], { order: "DESC", take: LENGTH })).length,
    LENGTH,
  ],
  "asOf() for one key": async ({ versions }, id, number) => [
    (await versions.asOf(Item, timeOf(number), "item").where({ id }).getOne())?.score,
    number,
  ],
  "byActor(), the latest 20": async ({ versions }, id) => [
    (await versions.byActor(String(id % ACTORS), { take: 20 })).length,
    20,
  ],
  "update(id, …)": async ({ dataSource }, id) => [
    (await dataSource.manager.update(Item, id, { title: `Edit ${++edits}` })).affected,
    1,
  ],
  "revert()": async ({ versions }, id, number) => [(await versions.revert([Item, id], number)).score, number],
};

const BY_HAND = {
  "DISTINCT ON": `SELECT sum((state ->> 'score')::int) AS total FROM (
    SELECT DISTINCT ON (entity_id) event, state FROM entity_version WHERE entity_type = 'item' AND created_at <= $1
    ORDER BY entity_id DESC, version DESC) v WHERE event <> 'delete'`,
  "GROUP BY and a join": `SELECT sum((state ->> 'score')::int) AS total FROM entity_version JOIN (
    SELECT max(id) AS id FROM entity_version WHERE entity_type = 'item' AND created_at <= $1 GROUP BY entity_id) latest
    USING (id) WHERE event <> 'delete'`,
  "NOT EXISTS": `SELECT sum((state ->> 'score')::int) AS total FROM entity_version v
    WHERE entity_type = 'item' AND created_at <= $1 AND event <> 'delete' AND NOT EXISTS (SELECT FROM entity_version n
      WHERE n.entity_type = 'item' AND n.entity_id = v.entity_id AND n.version = v.version + 1 AND n.created_at <= $1)`,
};

export async function measureGrowth(versions: number, rounds: number): Promise<void> {
  const histories: History[] = [];
  try {
    histories.push(await makeHistory(BASE / LENGTH, LENGTH));
    histories.push(await makeHistory(versions / LENGTH, LENGTH));
    histories.push(await makeHistory(1, BASE));
    const whole = await makeHistory(BASE, LENGTH);
    await whole.dataSource.query("CHECKPOINT");
    await wholeTable(whole).finally(() => whole.drop());

    const rows: string[][] = [];
    for (const [name, probe] of Object.entries(PROBES)) rows.push([name, ...(await compare(histories, probe, rounds))]);
    const count = (number: number) => number.toLocaleString("en");
    printTable(
      "Growth: time as a multiple of that with the small history, for records and versions picked at random",
      [
        "Work",
        `${count(BASE)} versions`,
        `${count(versions)} versions`,
        `One record with ${count(BASE)}`,
        "Table scans",
      ],
      rows,
    );
  } finally {
    for (const history of histories) await history.drop();
  }
}

async function compare(histories: History[], probe: (typeof PROBES)[string], rounds: number): Promise<string[]> {
  const times = histories.map((): number[] => []);
  const pick = (count: number) => 1 + Math.floor(Math.random() * count);
  for (let round = 0; round < rounds; round++) {
    for (const [place, history] of histories.entries()) {
      const time = await timed(async () => {
        for (let run = 0; run < RUNS; run++) {
          history.sent.length = 0;
          deepStrictEqual(...(await probe(history, pick(history.records), pick(history.length))));
        }
      });
      times[place].push(time / RUNS);
    }
  }
  const [small, ...others] = times;
  const ratios = others.map((own) => `${median(own.map((time, round) => time / small[round])).toFixed(2)}×`);
  return [
    `${median(small).toPrecision(2)} ms`,
    ...ratios,
    String((await scans(histories[1])) + (await scans(histories[2]))),
  ];
}

/** How many of the statements that were sent last are planned with a scan of the whole version table. */
async function scans({ dataSource, sent }: History): Promise<number> {
  let count = 0;
  for (const [text, values] of sent.splice(0).filter(([text]) => text.includes("entity_version"))) {
    if (JSON.stringify(await dataSource.query(`EXPLAIN ${text}`, values)).includes("Seq Scan on entity_version"))
      count++;
  }
  return count;
}

async function wholeTable({ dataSource, versions, records }: History): Promise<void> {
  const [number, rounds] = [LENGTH / 2, 5];
  const ways: [string, () => Promise<unknown>][] = [
    ["asOf()", () => versions.asOf(Item, timeOf(number), "item").select("sum(item.score)", "total").getRawMany()],
    ...Object.entries(BY_HAND).map(([name, text]): (typeof ways)[number] => [
      `By hand: ${name}`,
      () => dataSource.query(text, [timeOf(number)]),
    ]),
  ];
  const times = ways.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [place, [, run]] of ways.entries()) {
      times[place].push(await timed(async () => deepStrictEqual(await run(), [{ total: String(records * number) }])));
    }
  }
  const best = Math.min(...times.slice(1).map(median));
  printTable(
    `A sum over ${records} rows with ${LENGTH} versions each, as of the middle of their history`,
    ["Way", "Time", "To the best by hand"],
    ways.map(([name], place) => [
      name,
      `${median(times[place]).toFixed(0)} ms`,
      `${(median(times[place]) / best).toFixed(2)}×`,
    ]),
  );
}
