import { Column, type DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";
import {
  type EntityVersion,
  type RecordRef,
  Versioned,
  VersionIgnore,
  type VersionRepository,
  withVersionContext,
} from "typeorm-versioned";
import { insertAsGiven } from "../../support/seeding";

const LONG_NOTE = "The same in every row, and long enough for diff storage to store the next version as a patch.";

abstract class Details {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar", { nullable: true }) name!: string | null;
  @Column("varchar", { nullable: true, select: false }) phone!: string | null;
  @Column("varchar", { nullable: true }) @VersionIgnore() pin!: string | null;
  @Column("varchar", { default: LONG_NOTE }) note!: string;
  @Column("int", { default: 0 }) visits!: number;
}

@Entity("club_member")
@Versioned()
export class Member extends Details {
  @Column("varchar", { nullable: true, generatedType: "STORED", asExpression: "UPPER(name)" }) badge!: string | null;
}

@Entity("former_member")
@Versioned()
export class FormerMember extends Details {}

/** Not versioned. */
@Entity("cold_member")
export class ColdMember extends Details {}

/** What members write as actors. */
@Entity("notice")
@Versioned()
export class Notice {
  @PrimaryGeneratedColumn() id!: number;
  @Column("int") day!: number;
}

export const clubEntities = [Member, FormerMember, ColdMember, Notice];

type Table = typeof Member | typeof FormerMember | typeof ColdMember;
const TABLES: Table[] = [Member, FormerMember, ColdMember];

/** One record through all its moves, as the test knows it. */
export interface Person {
  row?: { table: Table; id: number };
  /** The last version that it left behind, which names it once it has no versioned row. */
  last?: EntityVersion;
  /** Each value of its personal fields is a marker that nobody else was given. */
  values: string[];
  /** Likewise the comment of each write that it made as an actor. */
  comments: string[];
  branches: Person[];
  /** Shared with the records that it was branched from or to. */
  family: object;
}

/** The people in a database, and what can happen to them. A roll chooses among the possibilities. */
export class Club {
  readonly people: Person[] = [];
  /** The comments of all actors, purged ones too. Each goes with the version that it is on. */
  readonly comments: string[] = [];
  private markers = 0;

  constructor(
    private readonly dataSource: DataSource,
    private readonly versions: VersionRepository,
  ) {}

  private get manager() {
    return this.dataSource.manager;
  }

  refOf({ row, last }: Person): RecordRef<any> {
    return row && row.table !== ColdMember ? [row.table, row.id] : last!;
  }

  actorOf({ row, last }: Person): any {
    return row && row.table !== ColdMember ? this.manager.create(row.table, { id: row.id }) : last;
  }

  async join(roll: number): Promise<void> {
    const person = this.newPerson({});
    const id = this.freeKey(Member, roll);
    await insertAsGiven(this.manager, Member, [{ id, ...this.details(person) }]);
    person.row = { table: Member, id };
  }

  async edit(person: Person, roll: number): Promise<void> {
    const { table, id } = person.row!;
    await this.manager.update(table, id, roll % 3 === 0 ? { visits: roll } : this.details(person));
  }

  async leave(person: Person): Promise<void> {
    await this.manager.delete(person.row!.table, person.row!.id);
    await this.vacate(person);
  }

  async move(person: Person, roll: number): Promise<void> {
    const { table, id } = person.row!;
    const to = TABLES.filter((each) => each !== table)[roll % 2];
    const key = roll % 4 < 2 && !this.isTaken(to, id) ? id : this.freeKey(to, roll >> 2);
    const options = { drop: table === Member ? ["badge"] : [], values: { id: key } };
    await this.versions.move<any, any>([table, id], to, options);
    await this.vacate(person);
    person.row = { table: to, id: key };
  }

  async draft(person: Person, roll: number): Promise<void> {
    const { table, id } = person.row!;
    if (table === ColdMember) return;
    const draft = await this.versions.draft(this.manager.create(table, { id, name: this.mark(person.values) }));
    if (roll % 3 === 0) await this.versions.publish(draft);
  }

  /** The branch's row gets values of its own, so only its inherited versions hold the source's. */
  async branch(source: Person, roll: number): Promise<void> {
    if (source.row!.table === ColdMember) return;
    const person = this.newPerson(source.family);
    const { table } = source.row!;
    const values = { ...this.details(person), id: 100 + this.people.length };
    const history = await this.versions.history(this.refOf(source));
    const { id } = await this.versions.branch(this.refOf(source), history[roll % history.length], { values });
    person.row = { table, id };
    source.branches.push(person);
  }

  async act(person: Person, roll: number): Promise<void> {
    if (person.row!.table === ColdMember) return;
    const context = { actor: this.actorOf(person), comment: this.mark(person.comments) };
    this.comments.push(context.comment);
    const other = this.living(roll)!;
    await withVersionContext(context, () =>
      roll % 2 === 0 ? this.manager.insert(Notice, { day: roll }).then(() => {}) : this.edit(other, 1),
    );
  }

  async prune(): Promise<void> {
    await this.versions.prune();
  }

  living(roll: number): Person | undefined {
    const living = this.people.filter(({ row }) => row);
    return living[roll % living.length];
  }

  private async vacate(person: Person): Promise<void> {
    const { table } = person.row!;
    if (table !== ColdMember) person.last = (await this.versions.get(this.refOf(person), "latest"))!;
    person.row = undefined;
  }

  private newPerson(family: object): Person {
    const person = { values: [], comments: [], branches: [], family };
    this.people.push(person);
    return person;
  }

  /** Mostly the lowest, so that keys are given out again and again. */
  private freeKey(table: Table, roll: number): number {
    let id = roll % 4 === 0 ? 2 : 1;
    while (this.isTaken(table, id)) id++;
    return id;
  }

  private isTaken(table: Table, id: number): boolean {
    return this.people.some(({ row }) => row?.table === table && row.id === id);
  }

  private details({ values }: Person) {
    return { name: this.mark(values), phone: this.mark(values), pin: this.mark(values) };
  }

  private mark(list: string[]): string {
    list.push(`marker${++this.markers}x`);
    return list.at(-1)!;
  }
}
