import { setTimeout as sleep } from "node:timers/promises";
import {
  Column,
  DeleteDateColumn,
  Entity,
  type EntityManager,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
  RelationId,
} from "typeorm";
import { Versioned, VersionIgnore } from "typeorm-versioned";
import { describeEachDatabase, STORAGES, type TestDatabase } from "../support/databases";
import { SharedConnection } from "../support/shared-connection";
import { rawRows } from "../support/table-dump";

@Entity()
export class Region {
  @PrimaryColumn() id!: number;
  @Column() name!: string;
}

@Entity()
@Versioned()
export class Maker {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @ManyToOne(() => Region) region!: Region | null;
  @ManyToOne(() => Maker, { onDelete: "SET NULL" }) owner!: Relation<Maker> | null;
  @ManyToMany(() => Maker) @JoinTable() partners!: Maker[];
  @OneToMany(() => Product, (product) => product.maker) products!: Product[];
}

@Entity()
@Versioned()
export class Label {
  @PrimaryColumn({ length: 20 }) scheme!: string;
  @PrimaryColumn() code!: number;
  @Column() text!: string;
  @ManyToMany(() => Product, (product) => product.labels, { onDelete: "CASCADE" }) products!: Product[];
}

@Entity()
@Versioned()
export class Product {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 40, unique: true }) name!: string;
  @Column({ default: 0 }) price!: number;
  @Column("varchar", { nullable: true }) note!: string | null;
  // Long enough for diff storage to find patches worth while.
  @Column({ default: "A description that no test changes. ".repeat(6) }) about!: string;
  @Column({ default: 0 }) @VersionIgnore() views!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Maker, (maker) => maker.products, { onDelete: "CASCADE" }) maker!: Relation<Maker> | null;
  @ManyToMany(() => Label, (label) => label.products) @JoinTable() labels!: Label[];
  @OneToMany(() => Review, (review) => review.product) reviews!: Review[];
  @RelationId((product: Product) => product.reviews) reviewIds!: string[];
}

@Entity()
@Versioned()
export class Review {
  @PrimaryGeneratedColumn("uuid") id!: string;
  @Column() stars!: number;
  @ManyToOne(() => Product, (product) => product.reviews, { nullable: false, onDelete: "CASCADE" })
  product!: Relation<Product>;
}

export const entities = [Region, Maker, Label, Product, Review];

/** Children first. */
const TABLES = ["review", "product_labels_label", "product", "label", "maker_partners_maker", "maker"];

/** The entities above on one database, emptied before each test. */
export class Shop extends SharedConnection {
  constructor(db: TestDatabase, storage: "snapshot" | "diff") {
    super();
    beforeAll(async () => void Object.assign(this, await db.open(entities, { storage })));
    beforeEach(async () => {
      await this.emptyTables();
      for (const table of ["region", "entity_version"]) await this.dataSource.query(`DELETE FROM ${table}`);
    });
  }

  /** Behind history's back. */
  async emptyTables() {
    for (const table of TABLES) await this.dataSource.query(`DELETE FROM ${table}`);
  }

  product(name: string, values: Partial<Product> = {}, manager = this.manager) {
    return manager.save(Object.assign(new Product(), { name, ...values }));
  }

  maker(name: string, values: Partial<Maker> = {}, manager = this.manager) {
    return manager.save(Object.assign(new Maker(), { name, ...values }));
  }

  label(code: number, manager = this.manager) {
    return manager.save(Object.assign(new Label(), { scheme: "eco", code, text: `Label ${code}` }));
  }

  /** Runs one transaction, and returns its changeset's id. */
  async change(work: (manager: EntityManager) => Promise<unknown>) {
    await this.dataSource.transaction(work);
    return this.latest();
  }

  async latest() {
    return (await this.versions.createQueryBuilder("v").orderBy("v.id", "DESC").limit(1).getOneOrFail()).changesetId;
  }

  /** A time after all writes so far and before any later one. */
  async now() {
    await sleep(3);
    const now = new Date();
    await sleep(3);
    return now;
  }

  countVersions() {
    return this.versions.createQueryBuilder().getCount();
  }

  /** The versioned tables, read without entities. */
  dump() {
    return rawRows(this.dataSource, TABLES);
  }
}

export function describeShop(title: string, body: (shop: Shop) => void) {
  for (const storage of STORAGES) {
    describeEachDatabase(`${title}, with ${storage} storage`, (db) => body(new Shop(db, storage)));
  }
}
