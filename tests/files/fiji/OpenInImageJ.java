import ij.ImagePlus;
import ij.io.Opener;
import ij.measure.Calibration;
import ij.process.ImageProcessor;

/** Prints what ImageJ makes of each file: a line of tab-separated values, in UTF-8. */
public class OpenInImageJ {
    public static void main(String[] paths) throws Exception {
        var out = new java.io.PrintStream(System.out, true, "UTF-8");
        for (String path : paths) {
            ImagePlus image = new Opener().openImage(path);
            Calibration c = image.getCalibration();
            out.printf("%d %d %d\t%s %s %s\t%s %s\t%s\t", image.getNFrames(), image.getNSlices(),
                image.getNChannels() * (image.getBitDepth() == 24 ? 3 : 1),
                c.pixelDepth, c.pixelHeight, c.pixelWidth, c.getZUnit(),
                c.getXUnit(), c.frameInterval);
            for (int n = 1; n <= image.getStackSize(); n++) {
                ImageProcessor plane = image.getStack().getProcessor(n);
                if (image.getBitDepth() == 24)
                    for (int shift = 16; shift >= 0; shift -= 8)
                        out.print((plane.get(1, 0) >> shift & 255) + " ");
                else
                    out.print(c.getCValue(plane.getf(1, 0)) + " ");
            }
            out.print("\t");
            for (int n = 0; image.isComposite() && n < image.getNChannels(); n++)
                out.printf("%06X ", image.getLuts()[n].getRGB(255) & 0xFFFFFF);
            for (int n = 1; n <= image.getNChannels(); n++)
                out.print("\t" + (image.getStack().getSliceLabel(n) + "").split("\n")[0]);
            out.println();
        }
    }
}
