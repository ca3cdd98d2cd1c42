import {
  Column,
  DeleteDateColumn,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
} from "typeorm";
import { Versioned } from "typeorm-versioned";

// Versioned rows with all kinds of data beside them that history does not keep.

const keep = { count: 3, first: true, onWrite: false };

@Entity()
@Versioned()
export class Label {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
}

@Entity()
@Versioned({ minor: ["views"], keep })
export class Project {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
  @Column({ default: 0 }) views!: number;
  @Column("varchar", { select: false, nullable: true }) token!: string | null;
  @ManyToMany(() => Label) @JoinTable() labels!: Label[];
  @OneToMany(() => Ticket, (ticket) => ticket.project) tickets!: Ticket[];
  @OneToMany(() => Remark, (remark) => remark.project) remarks!: Remark[];
}

@Entity()
@Versioned({ keep })
@Index("one_pinned_ticket", { synchronize: false })
export class Ticket {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
  @Column({ default: 0 }) pinned!: number;
  @Column("varchar", { select: false, nullable: true }) token!: string | null;
  @Column({ name: "project_id" }) projectId!: number;
  @ManyToOne(() => Project, (project) => project.tickets, { onDelete: "CASCADE" })
  @JoinColumn({ name: "project_id" })
  project!: Relation<Project>;
  @ManyToOne(() => Ticket, { onDelete: "SET NULL" }) duplicateOf!: Ticket | null;
}

@Entity()
@Versioned()
export class Remark {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Project, (project) => project.remarks, { onDelete: "CASCADE", orphanedRowAction: "soft-delete" })
  project!: Relation<Project>;
}

@Entity()
export class Attachment {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Ticket, { onDelete: "CASCADE" }) ticket!: Ticket;
}

/** Labels are moved to it and from it. */
@Entity()
export class Idea {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
}

/** The same, with a history. */
@Entity()
@Versioned()
export class OldLabel {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
}

export const entities = [Label, Project, Ticket, Remark, Attachment, Idea, OldLabel];

/** No entity maps it. */
export const WATCHER_TABLE =
  "CREATE TABLE watcher (project_id integer, FOREIGN KEY (project_id) REFERENCES project (id) ON DELETE CASCADE)";
export const PARTIAL_INDEX = "CREATE UNIQUE INDEX one_pinned_ticket ON ticket (project_id) WHERE pinned = 1";

/** Children first. */
export const TABLES = "watcher attachment project_labels_label remark ticket project label idea old_label".split(" ");
