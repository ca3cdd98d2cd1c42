import { runInThisContext } from "node:vm";

/** Sets the process's time zone until the returned function is called. */
export function setProcessTimeZone(zone: string): () => void {
  // Jest gives tests a copy of the environment, and only the real one moves the clock.
  const environments: NodeJS.ProcessEnv[] = [runInThisContext("process").env, process.env];
  const before = process.env.TZ;
  for (const env of environments) env.TZ = zone;
  expect(new Date(2024, 0, 1, 12).toLocaleTimeString("en-GB", { timeZone: zone })).toBe("12:00:00");
  return () => environments.forEach((env) => (before === undefined ? delete env.TZ : (env.TZ = before)));
}
