import { Blog, Post } from "../fixtures/translated-posts";
import { describeEachDatabase } from "../support/databases";

const [EARLIEST, LATEST] = [new Date(-8.64e15), new Date(8.64e15)];

describeEachDatabase("the earliest and the latest Date", (db) => {
  const blog = new Blog(db);

  it("serve as open ends in every call that takes a time", async () => {
    const { versions } = blog;
    const post = await blog.post("A");
    const found = async (range: { from?: Date; to?: Date }) => [
      await versions.count(post, range),
      (await versions.search(Post, { field: "title", ...range })).length,
      (await versions.changesets({ entity: Post, ...range })).items.length,
    ];
    expect(await found({ from: EARLIEST, to: LATEST })).toEqual([1, 1, 1]);
    expect(await found({ from: LATEST })).toEqual([0, 0, 0]);
    expect(await found({ to: EARLIEST })).toEqual([0, 0, 0]);
    expect(await versions.get(post, LATEST)).toMatchObject({ version: 1 });
    expect(await versions.get(post, EARLIEST)).toBeNull();
    expect(await versions.asOf(Post, LATEST).getCount()).toBe(1);
    expect(await versions.asOf(Post, EARLIEST).getCount()).toBe(0);
    expect(await versions.allVersions(Post, "post", { from: EARLIEST, to: LATEST }).getCount()).toBe(1);
  });
});
