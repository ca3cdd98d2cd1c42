export { createHistoryViewer, type HistoryViewer } from "./history-viewer";
export type { HistoryViewerOptions, ViewerAccess } from "./viewer-options";
