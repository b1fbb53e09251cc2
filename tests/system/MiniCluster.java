import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.MiniYARNCluster;

/** HDFS and YARN on loopback, in the working folder. It opens the given port once both run. */
public class MiniCluster {
  public static void main(String[] arguments) throws Exception {
    Configuration settings = new YarnConfiguration();
    settings.set(MiniDFSCluster.HDFS_MINIDFS_BASEDIR, Path.of("dfs").toAbsolutePath().toString());
    MiniDFSCluster dfs = new MiniDFSCluster.Builder(settings).numDataNodes(1).build();
    dfs.waitActive();

    settings.set("fs.defaultFS", dfs.getURI().toString());
    settings.set("yarn.resourcemanager.bind-host", "127.0.0.1");
    settings.set("yarn.nodemanager.bind-host", "127.0.0.1");
    settings.set("yarn.minicluster.yarn.nodemanager.resource.memory-mb", "8192");
    settings.set("yarn.scheduler.capacity.root.queues", "default");
    settings.set("yarn.scheduler.capacity.root.default.capacity", "100");
    settings.set("yarn.scheduler.capacity.maximum-am-resource-percent", "1");
    settings.set("yarn.nodemanager.disk-health-checker.enable", "false");
    MiniYARNCluster yarn = new MiniYARNCluster("yarn", 1, 1, 1);
    yarn.init(settings);
    yarn.start();
    yarn.waitForNodeManagersToConnect(60_000);

    // What a client needs: where the two are.
    Configuration site = new Configuration(false);
    site.set("fs.defaultFS", dfs.getURI().toString());
    site.set("dfs.replication", "1");
    for (Map.Entry<String, String> each :
        yarn.getConfig().getValByRegex("^yarn[.]resourcemanager[.].*address$").entrySet()) {
      site.set(each.getKey(), each.getValue());
    }
    for (String name : new String[] {"core-site.xml", "yarn-site.xml"}) {
      try (OutputStream file = Files.newOutputStream(Path.of("conf", name))) {
        site.writeXml(file);
      }
    }
    int ready = Integer.parseInt(arguments[0]);
    var listener = new java.net.ServerSocket(ready, 9, java.net.InetAddress.getLoopbackAddress());
    while (true) {
      listener.accept().close();
    }
  }
}
