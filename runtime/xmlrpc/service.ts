/** A table of methods, with introspection and multicall added. */
import type { X509Certificate } from "node:crypto";
import { quote } from "../errors.js";
import { Fault, isStruct, PROTOCOL_FAULTS, type Value } from "./values.js";

export const MULTICALL_MAX = 1000;

/** Who is at the other end. */
export interface Peer {
  readonly address: string;
  /** What the client showed and holds the key of, if the listener asks for one. Nobody has checked who signed it. */
  readonly certificate?: X509Certificate;
}

export interface ServiceMethod {
  readonly help: string;
  /** Each is the result's type and then the parameters'. */
  readonly signatures?: readonly (readonly string[])[];
  /** Throws a Fault to refuse. */
  call(params: readonly Value[], peer: Peer): Promise<Value> | Value;
}

export interface ServiceOptions {
  readonly methods: Readonly<Record<string, ServiceMethod>>;
  /** For an API with codes of its own. */
  readonly faults?: { readonly unknownMethod: number; readonly badParameters: number; readonly internal: number };
  /** Hears of errors other than Faults. The caller learns nothing of them. */
  onError(error: unknown, method: string): void;
}

const CAPABILITIES = {
  xmlrpc: { specUrl: "http://www.xmlrpc.com/spec", specVersion: 1 },
  introspection: { specUrl: "http://phpxmlrpc.sourceforge.net/doc-2/ch10.html", specVersion: 2 },
  "system.multicall": { specUrl: "http://www.xmlrpc.com/discuss/msgReader$1208", specVersion: 1 },
  nil: { specUrl: "http://www.ontosys.com/xml-rpc/extensions.php", specVersion: 1 },
};

export class Service {
  private readonly methods: ReadonlyMap<string, ServiceMethod>;
  private readonly faults: NonNullable<ServiceOptions["faults"]>;

  constructor(private readonly options: ServiceOptions) {
    this.faults = options.faults ?? PROTOCOL_FAULTS;
    this.methods = new Map(Object.entries({ ...options.methods, ...this.systemMethods() }));
  }

  /** Rejects with nothing but a Fault. */
  async call(method: string, params: readonly Value[], peer: Peer): Promise<Value> {
    try {
      return await this.find(method).call(params, peer);
    } catch (error) {
      throw this.faultOf(error, method);
    }
  }

  faultOf(error: unknown, method: string): Fault {
    if (error instanceof Fault) return error;
    this.options.onError(error, method);
    return new Fault(this.faults.internal, "internal error; the server's log has the cause");
  }

  private find(name: Value): ServiceMethod {
    if (typeof name !== "string") throw new Fault(this.faults.badParameters, "a method's name must be a string");
    const method = this.methods.get(name);
    if (!method) throw new Fault(this.faults.unknownMethod, `there is no method ${quote(name)}`);
    return method;
  }

  private async multicall(calls: Value, peer: Peer): Promise<Value> {
    const bad = (message: string): Fault => new Fault(this.faults.badParameters, `system.multicall: ${message}`);
    if (!Array.isArray(calls) || calls.length > MULTICALL_MAX)
      throw bad(`calls must be an array of at most ${MULTICALL_MAX}`);
    const results: Value[] = [];
    for (const entry of calls) {
      try {
        if (!isStruct(entry) || typeof entry.methodName !== "string" || !Array.isArray(entry.params))
          throw bad("each call is a struct of methodName and params");
        if (entry.methodName === "system.multicall") throw bad("it cannot call itself");
        results.push([await this.call(entry.methodName, entry.params, peer)]);
      } catch (error) {
        results.push({ faultCode: (error as Fault).code, faultString: (error as Fault).message });
      }
      // Lets other clients in between the calls.
      await new Promise(setImmediate);
    }
    return results;
  }

  private systemMethods(): Record<string, ServiceMethod> {
    return {
      "system.listMethods": {
        help: "Lists the methods' names.",
        signatures: [["array"]],
        call: () => [...this.methods.keys()].sort(),
      },
      "system.methodHelp": {
        help: "Describes a method.",
        signatures: [["string", "string"]],
        call: ([name]) => this.find(name).help,
      },
      "system.methodSignature": {
        help: "Lists a method's signatures: the result's type, then the parameters'.",
        signatures: [["array", "string"]],
        call: ([name]) => this.find(name).signatures ?? "undef",
      },
      "system.multicall": {
        help: "Makes several calls in order. Each gives an array of its one result, or a fault struct.",
        signatures: [["array", "array"]],
        call: ([calls], peer) => this.multicall(calls, peer),
      },
      "system.getCapabilities": {
        help: "Names the specifications that this server follows.",
        signatures: [["struct"]],
        call: () => CAPABILITIES,
      },
    };
  }
}
