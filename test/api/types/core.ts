import { type DataSource, EntitySchema, type SelectQueryBuilder } from "typeorm";
import {
  type EntityVersion,
  Versioned,
  type VersionRepository,
  withoutVersioning,
  withVersionContext,
  withVersioning,
} from "typeorm-versioned";

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;
/** `typeOf(value).is<T>(true)` compiles only if the type is exactly `T`; `any` does not pass. */
declare function typeOf<A>(value: A): { is<B>(same: Same<A, B>): void };

class Post {
  id!: number;
  title!: string;
  address!: { city: string };
  parent!: Post | null;
  publish(): void {}
}
declare const post: Post;
declare const versions: VersionRepository;
declare const dataSource: DataSource;

// Types flow from the entity.
typeOf(await versions.history(post)).is<EntityVersion<Post>[]>(true);
typeOf(await versions.history([Post, 1])).is<EntityVersion<Post>[]>(true);
typeOf(await versions.history([new EntitySchema<Post>({ name: "Post", columns: {} }), 1])).is<EntityVersion<Post>[]>(
  true,
);
typeOf(await versions.get(post, "latest")).is<EntityVersion<Post> | null>(true);
typeOf(await versions.revert([Post, 1], 1)).is<Post>(true);
typeOf(await versions.branch(post, new Date())).is<Post>(true);
typeOf(await versions.fork(post, { label: "final" })).is<Post>(true);
typeOf(versions.createQueryBuilder("v", Post)).is<SelectQueryBuilder<EntityVersion<Post>>>(true);
typeOf((await versions.diff(post, 1)).changes.title?.old).is<string | null | undefined>(true);
typeOf(await withVersionContext({ actor: post }, async () => 1 as number)).is<number>(true);
typeOf(withoutVersioning(() => post)).is<Post>(true);

const [version] = await versions.history(post);
typeOf(version.toEntity()).is<Post>(true);
typeOf(version.changes.title?.new).is<string | null | undefined>(true);
typeOf(await versions.previous(version)).is<EntityVersion<Post> | null>(true);
typeOf(await versions.loadRecord(version)).is<Post | null>(true);

// Each line that must not compile follows its twin that does.
await versions.history(post, { field: "title" });
// @ts-expect-error a misspelt field
await versions.history(post, { field: "titel" });
await versions.history([Post, 1], { field: "address.city" });
// @ts-expect-error a misspelt field of an embedded
await versions.history([Post, 1], { field: "address.ctiy" });
await versions.diff(post, 1, 2, { ignore: ["title"] });
// @ts-expect-error a misspelt field
await versions.diff(post, 1, 2, { ignore: ["titel"] });
await versions.revert(post, 1, { fields: ["title"] });
// @ts-expect-error a misspelt field
await versions.revert(post, 1, { fields: ["titel"] });
// @ts-expect-error a method is no field
await versions.revert(post, 1, { fields: ["publish"] });
await versions.fork(post, 1, { values: { title: "B", parent: { id: 1 } } });
// @ts-expect-error a misspelt field
await versions.fork(post, 1, { values: { titel: "B" } });
// @ts-expect-error a value of the wrong type
await versions.fork(post, 1, { values: { title: 1 } });
await versions.get(post, "first");
// @ts-expect-error not a selector
await versions.get(post, "last");
withVersioning(dataSource.options, { storage: "diff" });
// @ts-expect-error a misspelt option
withVersioning(dataSource.options, { storge: "diff" });

@Versioned({ only: ["title", "address.city"], except: ["parent"] })
export class Spelt extends Post {}

// @ts-expect-error a misspelt field
@Versioned({ only: ["titel"] })
export class MisspeltOnly extends Post {}

// @ts-expect-error a misspelt field
@Versioned({ except: ["title", "address.ctiy"] })
export class MisspeltExcept extends Post {}

@Versioned<Post>({ when: (entity) => entity.title !== "" })
export class WithCallback extends Post {}
