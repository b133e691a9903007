/** Reads MyPLC's plc_config.xml. */
import { SaxesParser } from "saxes";
import { badUsage, messageOf } from "../../runtime/errors.js";

/** Each variable's value, under CATEGORY_VARIABLE. */
export function parseMyPlcXml(xml: string, source: string): Map<string, { value: string; line: number }> {
  const variables = new Map<string, { value: string; line: number }>();
  const parser = new SaxesParser({ fileName: source });
  const open: { name: string; id?: string }[] = [];
  let text = "";
  const addText = (more: string): void => {
    text += more;
  };
  parser.on("text", addText);
  parser.on("cdata", addText);
  parser.on("opentag", ({ name, attributes }) => {
    if (open.length === 0 && name !== "configuration") parser.fail("the root is not <configuration>");
    open.push({ name, id: String(attributes.id) });
    text = "";
  });
  parser.on("closetag", () => {
    const [{ name }, variable] = [open.pop() ?? { name: "" }, open.at(-1)];
    if (name !== "value" || variable?.name !== "variable") return;
    const category = open.find((element) => element.name === "category");
    variables.set(`${category?.id}_${variable.id}`.toUpperCase(), { value: text.trim(), line: parser.line });
  });
  try {
    parser.write(xml.trimStart()).close();
  } catch (error) {
    badUsage(`${messageOf(error)} (reading it as a plc_config.xml)`);
  }
  return variables;
}
