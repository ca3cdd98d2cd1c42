import {
  Column,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
  UpdateDateColumn,
  VersionColumn,
} from "typeorm";
import { Cloneable, Versioned, VersionIgnore } from "typeorm-versioned";

/** Cannot be undone, as a password's hash cannot. */
export const hashing = { to: (text?: string) => text && `#${text}`, from: (text: string) => text };

@Entity()
export class Profile {
  @PrimaryGeneratedColumn() id!: number;
  @Column() bio!: string;
}

@Entity()
@Versioned()
export class Writer {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column("varchar", { nullable: true, select: false, transformer: hashing }) password!: string | null;
  @Column({ default: 0 }) @VersionIgnore() logins!: number;
  @CreateDateColumn() createdAt!: Date;
  @UpdateDateColumn() updatedAt!: Date;
  @VersionColumn() revision!: number;
  @OneToOne(() => Profile, { nullable: true }) @JoinColumn() profile!: Profile | null;
  @OneToMany(() => Article, (article) => article.writer) articles!: Article[];
  @OneToMany(() => Remark, (remark) => remark.writer) remarks!: Remark[];
  @ManyToOne(() => Article, { nullable: true }) pinned!: Relation<Article> | null;
}

@Entity()
export class Topic {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @ManyToMany(() => Article, (article) => article.topics) articles!: Article[];
}

@Entity()
@Versioned()
export class Article {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column("varchar", { nullable: true, unique: true }) slug!: string | null;
  @Column("varchar", { nullable: true }) cover!: string | null;
  @Column("simple-array", { nullable: true }) attachments!: string[] | null;
  @DeleteDateColumn() deletedAt!: Date | null;
  @Column("integer", { nullable: true }) writerId!: number | null;
  @ManyToOne(() => Writer, (writer) => writer.articles) writer!: Relation<Writer> | null;
  @ManyToMany(() => Topic, (topic) => topic.articles) @JoinTable() topics!: Topic[];
  @ManyToMany(() => Article) @JoinTable() related!: Article[];
  @OneToMany(() => Remark, (remark) => remark.article) remarks!: Remark[];
  @OneToMany(() => Page, (page) => page.article) pages!: Page[];
}

@Entity()
@Cloneable<Remark>({ relations: { replies: true }, except: ["likes"] })
export class Remark {
  @PrimaryGeneratedColumn("uuid") id!: string;
  @Column() text!: string;
  @Column({ default: 0 }) likes!: number;
  @ManyToOne(() => Article, (article) => article.remarks) article!: Relation<Article> | null;
  @ManyToOne(() => Writer, (writer) => writer.remarks) writer!: Relation<Writer> | null;
  @ManyToOne(() => Remark, (remark) => remark.replies) parent!: Remark | null;
  @OneToMany(() => Remark, (remark) => remark.parent) replies!: Remark[];
}

@Entity()
@Versioned()
export class Page {
  @PrimaryColumn() articleId!: number;
  @PrimaryColumn() number!: number;
  @Column() text!: string;
  @ManyToOne(() => Article, (article) => article.pages) article!: Relation<Article>;
}

export const publishing = [Profile, Writer, Topic, Article, Remark, Page];
