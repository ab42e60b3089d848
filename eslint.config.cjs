// This is CommonJS so that NODE_PATH can find the tools, which scripts/javascript.sh
// keeps outside the checkout.
const js = require("@eslint/js");
const globals = require("globals");

const dashboard = "internal/node/httpapi/dashboard/static/**";

module.exports = [
  js.configs.recommended,
  {
    linterOptions: { reportUnusedDisableDirectives: "error" },
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-throw-literal": "error",
      "no-var": "error",
      "prefer-const": ["error", { destructuring: "all" }],
    },
  },
  { files: [dashboard], languageOptions: { globals: globals.browser } },
  { ignores: [dashboard], languageOptions: { globals: globals.nodeBuiltin } },
];
