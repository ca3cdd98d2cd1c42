import { withVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";

describeEachDatabase(
  "two copies of TypeORM",
  (db) => {
    it("refuses a DataSource of the copy that the plugin has not loaded", async () => {
      const options = withVersioning(db.options());
      await jest.isolateModulesAsync(async () => {
        const { DataSource } = jest.requireActual<typeof import("typeorm")>("typeorm");
        await expect(new DataSource(options).initialize()).rejects.toMatchObject({
          code: "NOT_SET_UP",
          message: expect.stringContaining("npm ls typeorm"),
        });
      });
    });
  },
  ["postgres"],
);
