/** The version table sharded beside ordinary tables, or all tables in one distributed schema. */
export const CITUS_LAYOUTS = ["shards", "schema"] as const;
export type CitusLayout = (typeof CITUS_LAYOUTS)[number];

export const TENANT_SCHEMA = "tenant";

/** With TEST_CITUS_LAYOUT, the cluster of TEST_CITUS_URL stands in for PostgreSQL in any test. */
export function citusLayout(): CitusLayout | undefined {
  const given = process.env.TEST_CITUS_LAYOUT;
  const layout = CITUS_LAYOUTS.find((each) => each === given);
  if (given && !(layout && process.env.TEST_CITUS_URL)) {
    throw new Error(`TEST_CITUS_LAYOUT must be ${CITUS_LAYOUTS.join(" or ")}, and needs TEST_CITUS_URL.`);
  }
  return layout;
}
