import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" },
  },

  // These run in Node, and send some of their functions to a page.
  { files: ["tests/**"], languageOptions: { globals: { ...globals.node, Hls: "readonly" } } },
];
