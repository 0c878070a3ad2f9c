import type { Route } from "../route.js";
import { CONTENT_SECURITY_POLICY } from "./document.js";

export function pageRoute(body: Route["body"]): Route {
  return {
    contentType: "text/html; charset=utf-8",
    headers: { "Content-Security-Policy": CONTENT_SECURITY_POLICY },
    heavy: true,
    body,
  };
}
