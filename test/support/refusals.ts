import type { DataSource } from "typeorm";
import { VersioningError } from "typeorm-versioned";
import { rawRows } from "./table-dump";

export async function expectError(call: () => unknown, code: string, ...words: (string | RegExp)[]): Promise<void> {
  const error = await Promise.resolve()
    .then(call)
    .then(
      () => "no error",
      (thrown) => thrown,
    );
  expect(error).toEqual(expect.any(VersioningError));
  expect({ code: error.code, message: error.message }).toEqual({ code, message: expect.any(String) });
  for (const word of words) expect(error.message).toMatch(word);
}

/** Expects a VersioningError with this code and these words, and every table as it was. */
export async function expectRefusal(
  dataSource: DataSource,
  ...expected: Parameters<typeof expectError>
): Promise<void> {
  const before = await rawRows(dataSource);
  await expectError(...expected);
  expect(await rawRows(dataSource)).toEqual(before);
}
