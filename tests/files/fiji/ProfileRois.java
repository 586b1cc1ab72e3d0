import ij.IJ;
import ij.ImagePlus;
import ij.gui.ProfilePlot;
import ij.io.RoiDecoder;
import java.util.Arrays;
import java.util.Collections;
import java.util.zip.ZipFile;

/** Prints the median of ImageJ's own profile along each ROI of a zip, on an image. */
public class ProfileRois {
    public static void main(String[] paths) throws Exception {
        ImagePlus image = IJ.openImage(paths[0]);
        try (ZipFile zip = new ZipFile(paths[1])) {
            for (var entry : Collections.list(zip.entries())) {
                byte[] bytes = zip.getInputStream(entry).readAllBytes();
                image.setRoi(new RoiDecoder(bytes, entry.getName()).getRoi());
                double[] profile = new ProfilePlot(image).getProfile();
                Arrays.sort(profile);
                System.out.println(profile[profile.length / 2]);
            }
        }
    }
}
