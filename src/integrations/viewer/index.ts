import { firstCopy } from "../../../subscribers/copies";
import "../../index";

export { createHistoryViewer, type HistoryViewer } from "./history-viewer";
export type { HistoryViewerOptions, ViewerAccess } from "./viewer-options";

module.exports = firstCopy().viewer;
