import {
  Column,
  type DataSource,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
} from "typeorm";
import { type ImportEntry, Versioned, VersionIgnore, type VersionRepository } from "typeorm-versioned";

@Entity()
export class Tag {
  @PrimaryColumn() id!: number;
}

@Entity()
@Versioned()
export class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column({ default: "Long enough for a patch to be worth while. ".repeat(4) }) body!: string;
  @Column({ default: 7 }) rank!: number;
  @Column({ type: Date, nullable: true }) publishedAt!: Date | null;
  @Column("simple-json", { nullable: true }) settings!: object | null;
  @Column({ default: "" }) @VersionIgnore() password!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
  @OneToMany(() => Remark, (remark) => remark.post, { cascade: true }) remarks!: Remark[];
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];
}

@Entity()
@Versioned()
export class Remark {
  @PrimaryGeneratedColumn() id!: number;
  @Column() text!: string;
  @ManyToOne(() => Post, (post) => post.remarks, { onDelete: "CASCADE" }) post!: Relation<Post>;
}

export const BLOG = [Tag, Post, Remark];

export const day = (number: number) => new Date(Date.UTC(2020, 0, number));

export function entry(key: number, event: ImportEntry["event"], title: string, on: number): ImportEntry {
  return { entity: Post, key, event, values: { title }, createdAt: day(on) };
}

/** Such as `["1 create A", "2 update B"]`, for all records that had the key. */
export async function outline(versions: VersionRepository, key: number): Promise<string[]> {
  const query = versions.createQueryBuilder("v", Post).where("v.entityId = :key AND v.version > 0", { key: `${key}` });
  const found = await query.orderBy("v.id").getMany();
  return found.map(({ version, event, state }) => `${version} ${event} ${String(state.title)}`);
}

export function rowsOf(dataSource: DataSource, table = "entity_version"): Promise<any[]> {
  return dataSource.query(`SELECT * FROM ${table} ORDER BY id`);
}
