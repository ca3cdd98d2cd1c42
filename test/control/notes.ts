import {
  Column,
  type DataSource,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
} from "typeorm";
import {
  EntityVersion,
  type VersionedOptions,
  VersionIgnore,
  type VersioningOptions,
  type VersionRepository,
} from "typeorm-versioned";
import type { TestDatabase } from "../support/databases";

@Entity()
export class Topic {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

/** Not decorated, so that each test can give it options of its own. */
@Entity()
export class Note {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column("text", { nullable: true }) body!: string | null;
  @Column({ default: "open" }) status!: string;
  @Column("varchar", { nullable: true, select: false }) secret!: string | null;
  @Column({ default: 0 }) @VersionIgnore() views!: number;
  @UpdateDateColumn() updatedAt!: Date;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToMany(() => Topic) @JoinTable() topics!: Topic[];
}

/** Long enough for diff storage to make patches. */
export const BODY = "All work and no play. ".repeat(40);
export const DAY = 86_400_000;

export class Notebook {
  constructor(
    readonly dataSource: DataSource,
    readonly versions: VersionRepository,
  ) {}

  get notes() {
    return this.dataSource.getRepository(Note);
  }

  /** A new note with one version for each title. */
  async note(first: string, ...later: string[]): Promise<Note> {
    const note = await this.notes.save(this.notes.create({ title: first, body: BODY }));
    await this.retitle(note, ...later);
    return note;
  }

  async retitle(note: Note, ...titles: string[]): Promise<void> {
    for (const title of titles) await this.notes.update(note.id, { title: (note.title = title) });
  }

  row(note: Note): Promise<Note | null> {
    return this.notes.findOne({ where: { id: note.id }, relations: { topics: true } });
  }

  /** The listed versions in short: `["1 create A", "2 update B"]`. */
  async story(note: Note): Promise<string[]> {
    return (await this.versions.history(note)).map((v) => `${v.version} ${v.event} ${v.toEntity().title}`);
  }

  async listed(note: Note): Promise<number[]> {
    return (await this.versions.history(note)).map((v) => v.version!);
  }

  /** The rows of the version table, listed or not. */
  rows(note: Note): Promise<EntityVersion<Note>[]> {
    return this.versions.createQueryBuilder("v", note).orderBy("v.id").getMany();
  }

  async stored(note: Note): Promise<(number | null)[]> {
    return (await this.rows(note)).map((v) => v.version);
  }

  /** Makes a note's first versions as many days old as `ages` says. */
  async age(note: Note, ...ages: number[]): Promise<void> {
    const rows = await this.rows(note);
    for (const [index, days] of ages.entries()) {
      await this.dataSource.manager.update(EntityVersion, rows[index].id, {
        createdAt: new Date(Date.now() - days * DAY),
      });
    }
  }
}

/** Creates the tables once, and returns a function that connects to them with options for `Note`. */
export function notebooks(db: TestDatabase, others: (new () => object)[] = []) {
  const entities = [Note, Topic, ...others];
  let plain: DataSource;
  beforeAll(async () => void ({ dataSource: plain } = await db.open(entities)));
  beforeEach(async () => {
    for (const entity of [...others, EntityVersion, Note]) {
      await plain.createQueryBuilder().delete().from(entity).execute();
    }
  });
  return async (own: VersionedOptions<Note> = {}, global: VersioningOptions = {}): Promise<Notebook> => {
    const { dataSource, versions } = await db.connect(entities, { entities: [[Note, own]], ...global });
    return new Notebook(dataSource, versions);
  };
}
