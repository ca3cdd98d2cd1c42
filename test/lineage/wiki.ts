import { randomBytes } from "node:crypto";
import {
  Column,
  CreateDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
} from "typeorm";
import { Versioned, VersionIgnore, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase, STORAGES } from "../support/databases";
import { SharedConnection } from "../support/shared-connection";

/** Stores one value differently each time, as encryption does. */
const salted = {
  to: (text?: string | null) => text && `${randomBytes(4).toString("hex")}${Buffer.from(text).toString("hex")}`,
  from: (stored: string | null) => stored && Buffer.from(stored.slice(8), "hex").toString(),
};

@Entity()
export class Writer {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

@Entity()
export class Topic {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

export class Contact {
  @Column("varchar", { nullable: true }) email!: string | null;
  @Column("varchar", { nullable: true }) phone!: string | null;
}

@Entity()
@Versioned({ minor: ["position"] })
export class Page {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column("text", { nullable: true }) body!: string | null;
  @Column("varchar", { nullable: true, unique: true }) slug!: string | null;
  @Column("decimal", { precision: 8, scale: 2, nullable: true }) fee!: string | number | null;
  @Column("simple-json", { nullable: true }) settings!: object | null;
  @Column("varchar", { nullable: true, transformer: salted }) secret!: string | null;
  @Column({ default: 0 }) position!: number;
  @Column({ default: 0 }) @VersionIgnore() views!: number;
  /** Large enough that diff storage makes patches. */
  @Column("text", { nullable: true }) footer: string | null = "-".repeat(1000);
  @Column(() => Contact) contact!: Contact;
  @CreateDateColumn() createdAt!: Date;
  @UpdateDateColumn() updatedAt!: Date;
  @ManyToOne(() => Writer, { nullable: true }) writer!: Writer | null;
  @ManyToMany(() => Topic) @JoinTable() topics!: Topic[];
}

export class Wiki extends SharedConnection {
  /** A new page with one version for each state. */
  async page(first: Partial<Page>, ...edits: Partial<Page>[]): Promise<Page> {
    const page = await this.manager.save(Object.assign(new Page(), { title: "Untitled" }, first));
    for (const edit of edits) await this.edit(page, edit);
    return page;
  }

  async edit({ id }: Page, values: Partial<Page>, actor?: string): Promise<void> {
    const part = Object.assign(new Page(), { id, footer: undefined }, values);
    await withVersionContext({ actor }, () => this.manager.save(part));
  }

  row({ id }: Page): Promise<Page> {
    const [relations, order] = [{ writer: true, topics: true }, { topics: { id: "ASC" } }] as const;
    return this.manager.findOneOrFail(Page, { where: { id }, relations, order });
  }

  async topics(...names: string[]): Promise<Topic[]> {
    return this.manager.save(names.map((name) => this.manager.create(Topic, { name })));
  }

  /** The whole version table as text. */
  async stored(): Promise<string> {
    return JSON.stringify(await this.dataSource.query("SELECT * FROM entity_version ORDER BY id"));
  }
}

/** Declares the tests for each database and each kind of storage. Those of one block share their tables. */
export function describeWiki(title: string, body: (wiki: Wiki) => void): void {
  describeEachDatabase(title, (db) => {
    describe.each(STORAGES)("with %s storage", (storage) => {
      const wiki = new Wiki();
      beforeAll(async () => void Object.assign(wiki, await db.open([Writer, Topic, Page], { storage })));
      afterAll(() => wiki.dataSource.destroy());
      body(wiki);
    });
  });
}
