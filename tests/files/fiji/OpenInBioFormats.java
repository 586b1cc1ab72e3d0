import loci.common.DataTools;
import loci.common.DebugTools;
import loci.formats.ChannelSeparator;
import loci.formats.FormatTools;
import loci.formats.MetadataTools;
import ome.units.UNITS;
import ome.units.quantity.Length;

/** Prints what Bio-Formats makes of each file, in the form that OpenInImageJ has. */
public class OpenInBioFormats {
    public static void main(String[] paths) throws Exception {
        DebugTools.setRootLevel("OFF");
        var out = new java.io.PrintStream(System.out, true, "UTF-8");
        for (String path : paths) {
            var reader = new ChannelSeparator();
            var about = MetadataTools.createOMEXMLMetadata();
            reader.setMetadataStore(about);
            reader.setId(path);
            Length z = about.getPixelsPhysicalSizeZ(0), x = about.getPixelsPhysicalSizeX(0);
            var step = about.getPixelsTimeIncrement(0);
            out.printf("%d %d %d\t%s %s %s\t%s %s\t%s\t", reader.getSizeT(), reader.getSizeZ(),
                reader.getSizeC(), size(z), size(about.getPixelsPhysicalSizeY(0)), size(x), unit(z),
                unit(x), step == null ? 0 : step.value(UNITS.SECOND));
            for (int t = 0; t < reader.getSizeT(); t++)
                for (int k = 0; k < reader.getSizeZ(); k++)
                    for (int c = 0; c < reader.getSizeC(); c++)
                        out.print(second(reader, reader.getIndex(k, c, t)) + " ");
            out.print("\t");
            for (int c = 0; c < about.getChannelCount(0); c++)
                if (about.getChannelColor(0, c) != null)
                    out.printf("%06X ", about.getChannelColor(0, c).getValue() >>> 8);
            for (int c = 0; c < about.getChannelCount(0); c++)
                out.print("\t" + about.getChannelName(0, c));
            out.println();
            reader.close();
        }
    }

    static String unit(Length size) {
        return size == null || size.value(UNITS.MICROMETER) == null ? "pixel" : "\u00b5m";
    }

    static Number size(Length size) {
        return size == null ? 1 : unit(size) == "pixel" ? size.value() : size.value(UNITS.MICROMETER);
    }

    /** Returns the second pixel of a plane's first row. */
    static Object second(ChannelSeparator reader, int plane) throws Exception {
        int type = reader.getPixelType();
        Object values = DataTools.makeDataArray(reader.openBytes(plane),
            FormatTools.getBytesPerPixel(type), FormatTools.isFloatingPoint(type),
            reader.isLittleEndian());
        double value = java.lang.reflect.Array.getDouble(values, 1);
        boolean wraps = value < 0 && !FormatTools.isSigned(type);
        return wraps ? value + Math.pow(256, FormatTools.getBytesPerPixel(type)) : value;
    }
}
