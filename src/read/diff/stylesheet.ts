const LIGHT = `
  --tv-text: #1c2430; --tv-muted: #5a6675; --tv-page: #ffffff; --tv-panel: #f3f5f8; --tv-border: #d3d9e0;
  --tv-removed: #fdecec; --tv-removed-mark: #f8b9b9; --tv-added: #e5f7e9; --tv-added-mark: #a3e3b3; --tv-notice: #855a00;`;

const DARK = `
  --tv-text: #e2e8f0; --tv-muted: #9aa7b6; --tv-page: #12161c; --tv-panel: #1c222b; --tv-border: #38414d;
  --tv-removed: #351b1f; --tv-removed-mark: #7d2d33; --tv-added: #152d1e; --tv-added-mark: #1f6335; --tv-notice: #e6b84f;`;

/**
 * The CSS for `VersionDiff.toHtml()`. It follows the reader's colour scheme, unless an element around the diff has
 * `data-theme="light"` or `data-theme="dark"`.
 */
export const diffStylesheet: string = `.tv-diff {${LIGHT}
  color: var(--tv-text); background: var(--tv-page); font: 14px/1.5 system-ui, sans-serif;
  border: 1px solid var(--tv-border); border-radius: 6px; overflow: hidden;
}
@media (prefers-color-scheme: dark) {
  .tv-diff {${DARK}
  }
}
[data-theme="light"] .tv-diff {${LIGHT}
}
[data-theme="dark"] .tv-diff {${DARK}
}
.tv-diff-labels { display: flex; gap: 0.5em; padding: 8px 12px; color: var(--tv-muted); overflow-wrap: anywhere; }
.tv-diff-side-by-side .tv-diff-labels { gap: 24px; }
.tv-diff-side-by-side .tv-diff-labels > span { flex: 1; }
.tv-diff-inline .tv-diff-to::before { content: "\\2192"; margin-right: 0.5em; }
.tv-diff-empty { margin: 0; padding: 8px 12px; border-top: 1px solid var(--tv-border); }
.tv-diff table { width: 100%; margin: 0; border-collapse: collapse; table-layout: fixed; color: inherit; }
.tv-diff caption {
  caption-side: top; padding: 5px 12px; text-align: left; font-weight: 600; overflow-wrap: anywhere;
  background: var(--tv-panel); border-block: 1px solid var(--tv-border);
}
.tv-diff-status, .tv-diff-notice { margin-left: 0.5em; font-weight: 400; color: var(--tv-muted); }
.tv-diff-notice { color: var(--tv-notice); }
.tv-diff-number-column { width: 52px; }
.tv-diff td {
  position: relative; height: 1.6em; padding: 0 8px 0 22px; border: 0; vertical-align: top;
  font: 13px/1.6 ui-monospace, Menlo, Consolas, monospace; white-space: pre-wrap; overflow-wrap: anywhere; tab-size: 4;
}
.tv-diff td.tv-diff-number { padding: 0 6px 0 0; text-align: right; white-space: nowrap; color: var(--tv-muted); user-select: none; }
.tv-diff .tv-diff-gap td { color: var(--tv-muted); background: var(--tv-panel); user-select: none; }
.tv-diff-blank { background: var(--tv-panel); }
.tv-diff-removed { background: var(--tv-removed); }
.tv-diff-added { background: var(--tv-added); }
.tv-diff-removed::before, .tv-diff-added::before { position: absolute; left: 7px; color: var(--tv-muted); }
.tv-diff-removed::before { content: "\\2212"; }
.tv-diff-added::before { content: "+"; }
.tv-diff del, .tv-diff ins { border-radius: 2px; color: inherit; text-decoration: none; }
.tv-diff del { background: var(--tv-removed-mark); }
.tv-diff ins { background: var(--tv-added-mark); }
@media (forced-colors: active) {
  .tv-diff del { text-decoration: line-through; }
  .tv-diff ins { text-decoration: underline; }
}
@media (max-width: 600px) {
  .tv-diff-number-column { width: 32px; }
}
`;
