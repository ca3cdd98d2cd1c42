// The blog on which the docs' examples with an output are run. docs/recipes.md describes it to the reader.
import {
  Column,
  type DataSource,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
} from "typeorm";
import { Versioned, VersionIgnore, VersionRepository, withVersionContext } from "typeorm-versioned";

@Entity()
@Versioned()
class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text") name!: string;
  @Column("text", { unique: true }) email!: string;
  @OneToMany(() => Post, (post) => post.author) posts!: Post[];
}

@Entity()
class Tag {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text") name!: string;
}

@Entity()
@Versioned()
class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text") title!: string;
  @Column("text", { unique: true }) slug!: string;
  @Column("text", { default: "" }) body!: string;
  @Column("text", { default: "draft" }) status!: string;
  @Column("integer", { default: 0 }) @VersionIgnore() views!: number;
  @ManyToOne(() => User, (user) => user.posts) author!: Relation<User>;
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];
  @OneToMany(() => Comment, (comment) => comment.post, { cascade: true }) comments!: Comment[];
}

@Entity()
@Versioned({ title: "text" })
class Comment {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text") text!: string;
  @ManyToOne(() => Post, (post) => post.comments, { onDelete: "CASCADE" }) post!: Relation<Post>;
}

@Entity()
@Versioned()
class ArchivedPost {
  @PrimaryGeneratedColumn() id!: number;
  @Column("text") title!: string;
  @Column("text") slug!: string;
  @Column("text") body!: string;
  @Column("text") reason!: string;
}

export const entities = { User, Tag, Post, Comment, ArchivedPost };

export const options = {
  type: "better-sqlite3",
  database: ":memory:",
  entities: Object.values(entities),
  synchronize: true,
} as const;

/** Fills the blog, and returns the values that context/shared.ts declares. */
export async function seedBlog(dataSource: DataSource): Promise<object> {
  const { manager } = dataSource;
  const [posts, versions] = [dataSource.getRepository(Post), new VersionRepository(dataSource)];
  const user = await manager.save(manager.create(User, { name: "Ada", email: "ada@example.com" }));
  const mary = await manager.save(manager.create(User, { name: "Mary", email: "mary@example.com" }));

  const first = posts.create({ title: "Helo", slug: "hello", author: user, comments: [{ text: "Nice" }] });
  const { id } = await withVersionContext({ actor: user }, () => posts.save(first));
  await withVersionContext({ actor: mary, comment: "Fix the title" }, () => posts.update(id, { title: "Hello" }));
  await withVersionContext({ actor: user, comment: "Publish" }, () => posts.update(id, { status: "live" }));

  const post = await posts.findOneByOrFail({ id });
  return { dataSource, manager, posts, versions, user, post, version: await versions.get(post, 2) };
}
