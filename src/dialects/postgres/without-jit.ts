import { isOwnRead } from "../../base/sql/connection";
import { MATERIALIZED, RARELY_REACHED } from "../shared/state-queries";
import { type Client, ownTypes } from "./parsers";
import { Pipeline } from "./pipeline";
import { PipelineSender, unprepared } from "./pipeline-query";
import { switchedOff } from "./planner-settings";

const WITHOUT_JIT = switchedOff(["jit"]);

/**
 * Switches JIT off around each query that reads tables of the past, in the same round trip. The planner has no
 * statistics of values inside states, so it expects each join to multiply the rows, and then compiles for seconds.
 * It does the same for a condition whose subqueries are rarely reached.
 */
export function readPastWithoutJit(client: Client): void {
  const query = client.query.bind(client);
  const sender = new PipelineSender(client, query);
  if (!sender.isSupported) return;
  client.query = (...given) => {
    const [text, values] = given;
    if (typeof text !== "string" || given.length !== 2 || !Array.isArray(values) || values.length === 0)
      return query(...given);
    const types = isOwnRead(values) ? ownTypes(client) : undefined;
    if (!text.includes(RARELY_REACHED) && (types || !text.includes(MATERIALIZED))) return query(...given);
    const pipeline = new Pipeline([{ text, values }], { main: 0, around: WITHOUT_JIT });
    return sender.send(pipeline, { shown: { text, values }, types, parsingOf: unprepared });
  };
}
