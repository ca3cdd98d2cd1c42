import { Column, type DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, VersionIgnore, type VersionRepository } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";

class Address {
  @Column({ default: "city-1" }) city!: string;
  @Column({ default: "street-1" }) street!: string;
}

abstract class Profile {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "name-1" }) name!: string;
  @Column({ default: "secret-1" }) token!: string;
  @Column({ default: "secret-1", select: false }) hash!: string;
  @Column({ default: "secret-1" }) @VersionIgnore() session!: string;
  @Column(() => Address) address!: Address;
}

@Entity()
@Versioned({ only: ["name", "address.city"] })
class WithOnly extends Profile {}

@Entity()
@Versioned({ except: ["token", "address.street"] })
class WithExcept extends Profile {}

@Entity()
@Versioned({ name: "member", only: ["name", "hash"], include: ["hash"] })
class WithHash extends Profile {}

describeEachDatabase("choosing fields", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  beforeAll(async () => void ({ dataSource, versions } = await db.open([WithOnly, WithExcept, WithHash])));

  describe.each([WithOnly, WithExcept])("%p", (entity) => {
    const create = () => dataSource.manager.save(new entity());

    it("stores the key and the chosen fields, and nothing of the others", async () => {
      const record = await create();
      const [version] = await versions.history(record);
      expect(version.toEntity()).toEqual({ id: record.id, name: "name-1", address: { city: "city-1" } });
      expect(JSON.stringify(await dataSource.query("SELECT * FROM entity_version"))).not.toMatch(/secret|street/i);
    });

    it("makes no version for the others, and reverts around them", async () => {
      const record = await create();
      const others = { token: "secret-2", hash: "secret-2", session: "secret-2" };
      await dataSource.manager.update(entity, record.id, { ...others, address: { street: "street-2" } });
      expect(await versions.count(record)).toBe(1);

      await dataSource.manager.update(entity, record.id, { address: { city: "city-2" } });
      expect((await versions.get(record, 2))!.changes).toEqual({ "address.city": { old: "city-1", new: "city-2" } });
      await versions.revert(record, 1);
      expect(await dataSource.manager.findBy(entity, { id: record.id, ...others })).toMatchObject([
        { address: { city: "city-1", street: "street-2" } },
      ]);
    });

    it("refuses to revert a field that is not versioned", async () => {
      const record = await create();
      await expectError(() => versions.revert(record, 1, { fields: ["token"] }), "UNKNOWN_FIELD", entity.name, "token");
    });
  });

  it("stores a select: false column when the entity opts in, under the entity's chosen name", async () => {
    const record = await dataSource.manager.save(Object.assign(new WithHash(), { hash: "hash-1" }));
    expect(await versions.history(record)).toMatchObject([{ entityType: "member", state: { hash: "hash-1" } }]);
  });
});
