/** Why the database cannot make a model's versions by itself, in the statement that writes its rows. */
export type Obstacle =
  /** `scriptedOptions()` names them. */
  | "scriptedOptions"
  | "someClasses"
  | "auto"
  | "diffStorage"
  | "floatKey"
  | "junction"
  | "listeners"
  | "sharedTable"
  | "triggersOfOthers"
  | "installedTriggers"
  | "noPipelines"
  | "notPlain"
  | "mayNotPrune"
  | "hiddenLinks";
