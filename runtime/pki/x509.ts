/** The X.509 library, after the polyfill that must load before it. Import it from here. */
import "reflect-metadata";

export * as x509 from "@peculiar/x509";
