import { Bill, callsOnBill, Entry, writeLedger } from "../fixtures/busy-ledger";
import { describeEachDatabase, exactDriver } from "../support/databases";
import { plansOf } from "../support/plans";

describeEachDatabase("the plans of calls on one parent", (db) => {
  it("scan without the index on its children, and not with it", async () => {
    const plain = await db.open([Bill, Entry], { entities: "all" }, exactDriver(db));
    const changesets = await writeLedger(plain.dataSource, plain.versions, 20_000);

    const entities = [Bill, [Entry, { indexed: ["bill"] }] as [typeof Entry, { indexed: string[] }]];
    const { dataSource, versions } = await db.connect([Bill, Entry], { entities }, exactDriver(db));
    const calls = Object.entries(callsOnBill(dataSource, versions, changesets));
    for (const [name, call] of calls) {
      expect([name, (await plansOf(dataSource, call)).some(({ scans }) => scans)]).toEqual([name, true]);
    }
    await dataSource.synchronize();
    for (const [name, call] of calls) {
      const plans = await plansOf(dataSource, call);
      expect([name, plans.filter(({ scans }) => scans)]).toEqual([name, []]);
      expect(plans.map(({ text }) => text).join()).toContain("versioning_lookup_");
    }
  }, 120_000);
});
