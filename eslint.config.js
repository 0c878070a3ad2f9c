import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import typescript from "typescript-eslint";

/** Forbids files under `from` to import from the named folders of src/. */
function forbidImports(from, folders, message) {
  const group = folders.map((folder) => `**/${folder}/**`);
  return {
    files: [from],
    rules: { "no-restricted-imports": ["error", { patterns: [{ group, message }] }] },
  };
}

export default defineConfig(
  { ignores: ["dist", "certs", "build"] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    files: ["src/**/*.ts"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/switch-exhaustiveness-check": [
        "error",
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  forbidImports("src/**", ["cli"], "Nothing imports a program."),
  forbidImports("src/qnetd/**", ["qdevice", "cli"], "The daemons never import each other."),
  forbidImports("src/qdevice/**", ["qnetd", "cli"], "The daemons never import each other."),
  forbidImports("src/protocol/**", [".."], "The protocol imports nothing of ours."),
);
