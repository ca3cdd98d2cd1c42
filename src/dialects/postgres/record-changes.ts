import { VersioningError } from "../../base/errors";
import type { ChangedRecords, InlineDialect, RecordRequest } from "../../model/inline-dialect";
import type { Model } from "../../model/model";
import { wholeShape } from "../../model/shape";
import { MAX_STATE_LENGTH, stateTooLarge } from "../../model/version-store";
import { Pipeline, type Step } from "./pipeline";
import { byLookUps } from "./planner-settings";
import { prunedIn, pruningSteps } from "./pruning";
import { plannedVersions, type Recording } from "./recording";
import { keyTextOf } from "./state-sql";
import { presentState } from "./triggers/outcomes";
import { FIRED, setting } from "./triggers/settings";
import { type ReportedVersions, stampOf, stampValues, versionsIn, versionsMade } from "./versions-made";

type Report = [triggersFired: boolean, allMade: boolean, tooLarge: boolean, versions: ReportedVersions];

/** In bytes. As JSON, a byte becomes at most six characters. */
const MAY_BE_TOO_LARGE = Math.floor(MAX_STATE_LENGTH / 6);

const texts = new WeakMap<Model, Map<string, string>>();

/** Records what an operation has changed, and prunes, in one round trip. */
export const recordChanges: InlineDialect["record"] = async (db, changes, request) => {
  const groups = changes.map((each) => [
    recordStep(each, request),
    ...pruningSteps(each.model, request.retentionOf(each.model)),
  ]);
  const pipeline = new Pipeline(groups.flat(), { around: byLookUps(changes.map(({ model }) => model.store)) });
  await db.query(pipeline);

  const answers = [...pipeline.answers];
  const recorded = [];
  for (const [place, { model }] of changes.entries()) {
    const [[report], ...pruning] = answers.splice(0, groups[place].length);
    const [triggersFired, allMade, tooLarge, versions] = JSON.parse(report!) as Report;
    if (triggersFired) return undefined;
    if (tooLarge) throw stateTooLarge(model.entityName);
    if (!allMade) {
      throw new VersioningError(
        "CONFLICT",
        `Another transaction wrote a version of the same ${model.entityType} without locking its row. Try again.`,
      );
    }
    recorded.push({ versions: versionsIn(model, versions), ...prunedIn(pruning) });
  }
  return recorded;
};

function recordStep({ model, before, inserted }: ChangedRecords, request: RecordRequest): Step {
  const { columns, values } = stampValues(request);
  const prunes = request.retentionOf(model) !== undefined;
  const variant = `${request.returnsVersions} ${prunes} ${columns.join()}`;
  if (!texts.has(model)) texts.set(model, new Map());
  const byVariant = texts.get(model)!;
  if (!byVariant.has(variant)) byVariant.set(variant, recordText(model, columns, request.returnsVersions, prunes));
  return {
    name: `record ${model.metadata.tableName}`,
    text: byVariant.get(variant)!,
    values: [JSON.stringify([...before, ...inserted]), before.length, ...values],
  };
}

/** `$1` lists the former states, of which there are `$2`, and then the keys of new rows. */
function recordText(model: Model, columns: string[], returnsVersions: boolean, prunes: boolean): string {
  const shape = wholeShape(model);
  const placeholders = columns.map((_, place) => `$${place + 3}`);
  const outcomes = `(SELECT entity_id, before, ${presentState(shape, "given")} AS after FROM (
      SELECT ${keyTextOf(model.key, "known")} AS entity_id, CASE WHEN place <= $2::int THEN known END AS before, known AS after
      FROM jsonb_array_elements((SELECT $1::jsonb)) WITH ORDINALITY list(known, place) WHERE ${setting(FIRED)} IS NULL
    ) given OFFSET 0)`;
  const recording: Recording = { shape, stamp: stampOf(columns, placeholders), outcomes };
  const making = { skipsTaken: true, returns: returnsVersions ? "true" : undefined, prunes };
  const { made, versions } = versionsMade(recording, making, "versioning_planned");
  return `WITH versioning_planned AS MATERIALIZED (${plannedVersions(recording)}), ${made}
    SELECT json_build_array(${setting(FIRED)} IS NOT NULL,
      (SELECT count(*) FROM versioning_made) =
        (SELECT coalesce(sum(1 + needs_baseline::int), 0) FROM versioning_planned WHERE event IS NOT NULL),
      EXISTS (SELECT FROM versioning_planned WHERE event IS NOT NULL
        AND CASE WHEN pg_column_size(after) > ${MAY_BE_TOO_LARGE} THEN length(after::text) > ${MAX_STATE_LENGTH} END),
      ${versions})`;
}
